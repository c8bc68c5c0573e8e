/* Hyperbolic semblance with linear interpolation: the measure of what the machine can do.
 * A window of up to 16 samples is a few whole vectors. Traces must be padded so that every read is in range. */
#include <math.h>
#include <string.h>

/* The machine's own width: a compiler splits wider vectors through memory, which is several times slower. */
#if defined __AVX512F__
#define LANES 16
#elif defined __AVX__
#define LANES 8
#else
#define LANES 4
#endif

typedef float lanes __attribute__((vector_size(4 * LANES)));
enum { CHUNK = 64, NODES = 16, VECTORS = 16 / LANES };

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
        lanes stack[NODES][VECTORS] = {0}, energy[NODES][VECTORS] = {0};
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
                lanes sum[VECTORS] = {0}, squares[VECTORS] = {0};
                for (int k = 0; k < CHUNK; k++)
                    for (int part = 0; part < VECTORS; part++) {
                        const float *from = data + start[k] + part * LANES;
                        lanes before = load(from), values = before + fraction[k] * (load(from + 1) - before);
                        sum[part] += values;
                        squares[part] += values * values;
                    }
                for (int part = 0; part < VECTORS; part++) {
                    stack[node][part] += sum[part];
                    energy[node][part] += squares[part];
                }
            }
        for (int node = 0; node < NODES; node++) {
            float above = 0, below = 0;
            for (int lag = 0; lag < width; lag++) {
                float sum = stack[node][lag / LANES][lag % LANES];
                above += sum * sum;
                below += energy[node][lag / LANES][lag % LANES];
            }
            result[group + node] = above / (below * traces);
        }
    }
}
