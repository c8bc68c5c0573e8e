"""Finding the best operator: grid scans, annealing, refinement and least-squares fits."""
