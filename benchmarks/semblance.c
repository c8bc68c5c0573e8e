/* Hyperbolic semblance with linear interpolation: the measure of what the machine can do.
 * A window of up to 16 samples is one vector. Traces must be padded so that every read is in range. */
#include <math.h>
#include <string.h>

typedef float lanes __attribute__((vector_size(64)));
enum { CHUNK = 64, NODES = 16 };

static inline lanes load(const float *from) {
    lanes values;
    memcpy(&values, from, sizeof values);
    return values;
}

/* Times are in samples: t^2 = (t0 + slope dx)^2 + 2 t0 (m h^2 + n dx^2). `traces` is a multiple of CHUNK
 * and `count` of NODES. Nodes that are near in time share each chunk of traces while it is in cache. */
void semblance(const float *data, int traces, int stride, int margin, const float *dx, const float *h,
               const float (*operators)[4], int count, int width, float *result) {
#pragma omp parallel for schedule(static)
    for (int group = 0; group < count; group += NODES) {
        lanes stack[NODES] = {0}, energy[NODES] = {0};
        for (int first = 0; first < traces; first += CHUNK)
            for (int node = 0; node < NODES; node++) {
                const float *op = operators[group + node];
                int start[CHUNK];
                float fraction[CHUNK];
#pragma omp simd
                for (int k = 0; k < CHUNK; k++) {
                    float x = dx[first + k], half = h[first + k], linear = op[0] + op[1] * x;
                    float time = sqrtf(linear * linear + 2 * op[0] * (op[2] * half * half + op[3] * x * x));
                    start[k] = (first + k) * stride + margin - width / 2 + (int)time;
                    fraction[k] = time - (int)time;
                }
                lanes sum = stack[node], squares = energy[node];
                for (int k = 0; k < CHUNK; k++) {
                    lanes before = load(data + start[k]);
                    lanes values = before + fraction[k] * (load(data + start[k] + 1) - before);
                    sum += values;
                    squares += values * values;
                }
                stack[node] = sum;
                energy[node] = squares;
            }
        for (int node = 0; node < NODES; node++) {
            float above = 0, below = 0;
            for (int lag = 0; lag < width; lag++) {
                above += stack[node][lag] * stack[node][lag];
                below += energy[node][lag];
            }
            result[group + node] = above / (below * traces);
        }
    }
}
