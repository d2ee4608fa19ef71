/* A binomial tree of order 1 for constant b and sigma, in the form that certify-solver runs.
 *
 *     cc -O2 tree.c -o tree -lm
 *     pcbsde certify-solver --order 1 -- ./tree
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* These are the 19 numbers on standard input, in their order. */
enum {
    STEPS, SEED, HORIZON, X0, DRIFT, DRIFT_X, DRIFT_T, DIFFUSION, DIFFUSION_X, DIFFUSION_T,
    F_Y, F_Z, F_SIN_Y, F_ZZ, F_YZ, F_T, F_X, K, PHASE, COUNT
};
static double p[COUNT];

static double driver(double t, double x, double y, double z) {
    return p[F_Y] * y + p[F_Z] * z + p[F_SIN_Y] * sin(y) + p[F_ZZ] * z * z + p[F_YZ] * y * z
           + p[F_T] * cos(3 * t) + p[F_X] * sin(x);
}

/* Returns X after i steps of size h, of which j went up. */
static double node(int i, int j, double h) {
    return p[X0] + p[DRIFT] * i * h + p[DIFFUSION] * (2 * j - i) * sqrt(h);
}

int main(void) {
    for (int i = 0; i < COUNT; i++)
        if (scanf("%lf", &p[i]) != 1) return 2;
    if (p[DRIFT_X] != 0 || p[DRIFT_T] != 0 || p[DIFFUSION_X] != 0 || p[DIFFUSION_T] != 0) {
        fputs("b and sigma must be constant\n", stderr);
        return 77; /* This status declines the problem. */
    }

    int n = (int)p[STEPS];
    double h = p[HORIZON] / n, z = 0, *y = malloc((n + 1) * sizeof *y);
    if (!y) return 2;
    for (int j = 0; j <= n; j++) y[j] = sin(p[K] * node(n, j, h) + p[PHASE]);
    for (int i = n - 1; i >= 0; i--)
        for (int j = 0; j <= i; j++) {
            double mean = (y[j] + y[j + 1]) / 2;
            z = (y[j + 1] - y[j]) / (2 * sqrt(h));
            y[j] = mean + h * driver(i * h, node(i, j, h), mean, z);
        }
    printf("%.17g %.17g\n", y[0], z);
    free(y);
    return 0;
}
