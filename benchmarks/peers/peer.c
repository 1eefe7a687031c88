/* The C peer, compiled for one sequence: -DSEQUENCE='B(2) P B(1)'. See formulas.py for the maths.
 *
 * glibc 2.35 and later vectorise log1p as well as log. -ffast-math assumes there is no NaN, so the
 * caller passes one in and it is only ever copied.
 */
#include <math.h>
#include <stdint.h>

#define ULP 0x1p-51
#define INLINE static inline __attribute__((always_inline))
#define TILE 256

INLINE double squared(double x, int times) {
    _Pragma("GCC unroll 40") for (int i = 0; i < times; i++) x *= x;
    return x;
}

INLINE double water_level(double bias, double a, double b, double c) {
    double lower = fmin(b, c), one = fmin(a, lower), two = fmin(a + lower, b + c);
    return fmax(fmax(0.25 * bias, (bias - one) * (1.0 / 3)), fmax(0.5 * (bias - two), bias - (a + b + c)));
}

#define B(n) {                                                                            \
    double scale = 1 / (1 - (a + b + c));                                                 \
    double top = squared(water_level(bias, a, b, c) * scale, n);                          \
    a = squared(a * scale, n), b = squared(b * scale, n), c = squared(c * scale, n);      \
    double share = 1 / (1 + a + b + c);                                                   \
    bias = (top + fmin(a, top) + fmin(b, top) + fmin(c, top)) * share;                    \
    a *= share, b *= share, c *= share; }

#define P {                                                                               \
    double q0 = 1 - (a + b + c), norm = 3 * (q0 * q0 + a * a + b * b + c * c);            \
    double x = a, y = b, z = c;                                                           \
    a = x * (norm - 2 * x * x) + 6 * q0 * y * z;                                          \
    b = y * (norm - 2 * y * y) + 6 * q0 * x * z;                                          \
    c = z * (norm - 2 * z * z) + 6 * q0 * x * y;                                          \
    bias *= 1.5 - 0.5 * bias * bias; }

#define PATTERNS(s2, s3, s4)                                                              \
    double half = 0.5 * (s2 + s3 + s4), a = half - s4, b = half - s3, c = half - s2;      \
    int physical = fmin(fmin(a, b), c) >= -ULP * half;                                    \
    a = fmax(a, 0), b = fmax(b, 0), c = fmax(c, 0);

INLINE double cost(double a, double b, double c) {
    double error = a + fmax(b, c);
    return (error * log(fmax(error, 1e-307)) + (1 - error) * log1p(-error)) * (-1 / M_LN2);
}

INLINE double gain(double bias) {
    double square = bias * bias, error = fmax(0.5 - 0.5 * bias, 1e-307);
    double series = square * (1 / (2 * M_LN2) + square * (1 / (12 * M_LN2) + square * (1 / (30 * M_LN2))));
    double direct = 1 + (error * log(error) + (1 - error) * log(1 - error)) * (1 / M_LN2);
    return bias < 0x1p-7 ? series : direct;
}

INLINE double case_of(double level, double a, double b, double c) {
    double line = level + 2 * ULP;
    double with_a = b > line ? (c > line ? 8 : 5) : (c > line ? 6 : 4);
    double without_a = b > line ? (c > line ? 7 : 3) : (c > line ? 2 : 1);
    return a > line ? with_a : without_a;
}

void scattered(int64_t n, const double *s1, const double *s2, const double *s3, const double *s4,
               double nan, int8_t *restrict cases, double *restrict rates, int threads) {
#pragma omp parallel for schedule(dynamic, 256) num_threads(threads)
    for (int64_t start = 0; start < n; start += TILE) {
        int width = n - start < TILE ? n - start : TILE;
        double found[TILE];
#pragma omp simd
        for (int k = 0; k < width; k++) {
            int64_t i = start + k;
            PATTERNS(s2[i], s3[i], s4[i])
            double bias = 1 - 2 * s1[i], number = case_of(water_level(bias, a, b, c), a, b, c);
            SEQUENCE
            double rate = gain(bias) - cost(a, b, c);
            found[k] = physical ? number : 0;
            rates[i] = rate;
        }
#pragma omp simd
        for (int k = 0; k < width; k++) {
            cases[start + k] = (int32_t)found[k];
            rates[start + k] = found[k] > 0 ? rates[start + k] : nan;
        }
    }
}

#ifdef B_STEPS
/* As in gridscan, the bit-error terms are worked out once for all s1, and only where physical. */
void grid(int64_t n, const double *axis, double nan, int8_t *restrict cases, double *restrict rates,
          int threads) {
#pragma omp parallel for schedule(static) num_threads(threads)
    for (int64_t j = 0; j < n; j++) {
        for (int64_t left = 0; left < n * n; left += 4 * TILE) {
            int width = n * n - left < 4 * TILE ? n * n - left : 4 * TILE, kept = 0;
            int place[4 * TILE];
            double qa[4 * TILE], qb[4 * TILE], qc[4 * TILE], pa[4 * TILE], pb[4 * TILE], pc[4 * TILE];
            double scale[4 * TILE], share[4 * TILE], costs[4 * TILE], found[4 * TILE], rate[4 * TILE];
            for (int k = 0; k < width; k++) {
                PATTERNS(axis[j], axis[(left + k) / n], axis[(left + k) % n])
                place[kept] = k, qa[kept] = a, qb[kept] = b, qc[kept] = c;
                kept += physical;
            }
#pragma omp simd
            for (int k = 0; k < kept; k++) {
                scale[k] = 1 / (1 - (qa[k] + qb[k] + qc[k]));
                pa[k] = squared(qa[k] * scale[k], B_STEPS);
                pb[k] = squared(qb[k] * scale[k], B_STEPS);
                pc[k] = squared(qc[k] * scale[k], B_STEPS);
                share[k] = 1 / (1 + pa[k] + pb[k] + pc[k]);
                costs[k] = cost(pa[k] * share[k], pb[k] * share[k], pc[k] * share[k]);
            }
            for (int64_t i = 0; i < n; i++) {
                double bias = 1 - 2 * axis[i];
#pragma omp simd
                for (int k = 0; k < kept; k++) {
                    double level = water_level(bias, qa[k], qb[k], qc[k]);
                    double top = squared(level * scale[k], B_STEPS);
                    found[k] = case_of(level, qa[k], qb[k], qc[k]);
                    rate[k] = gain((top + fmin(pa[k], top) + fmin(pb[k], top) + fmin(pc[k], top)) * share[k]) - costs[k];
                }
                int64_t row = (i * n + j) * n * n + left;
                for (int k = 0; k < width; k++) cases[row + k] = 0, rates[row + k] = nan;
                for (int k = 0; k < kept; k++) cases[row + place[k]] = found[k], rates[row + place[k]] = rate[k];
            }
        }
    }
}
#endif
