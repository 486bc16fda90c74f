/* The `multiply` of the other files for four vectors at once, whose values lie side by side.
 *
 * NODES is 1 for a matrix of sparse blocks.
 */
#include "vectors.h"

typedef double cases DOUBLES(4);

#if NODES == 1
void multiply(int64_t rows, const int32_t *starts, const int32_t *columns, const double *blocks,
              const cases *restrict x, cases *restrict y) {
  for (int64_t row = 0; row < rows; row++) {
    cases sum[TILE] = {0};
    for (int64_t k = starts[row]; k < starts[row + 1]; k++)
      UNROLLED for (int i = 0; i < TILE; i++)
        sum[i] += blocks[k * TILE + i] * x[(int64_t)columns[k] * BLOCK + i % BLOCK];
    UNROLLED for (int i = 0; i < TILE; i++) y[row * BLOCK + i / BLOCK] += sum[i];
  }
}
#else
void multiply(int64_t count, const int32_t *nodes, const int32_t *kinds, const double *matrices,
              const double *factors, double least, const cases *restrict x, cases *restrict y) {
  for (int64_t e = 0; e < count; e++, nodes += NODES) {
    if (__builtin_fabs(factors[e]) < least) continue;
    for (int m = 0; m < NODES; m++) {
      const double *rows = matrices + (int64_t)kinds[e] * AREA + m * BLOCK * SIZE;
      cases sum[TILE] = {0};
      for (int n = 0; n < NODES; n++)
        UNROLLED for (int i = 0; i < TILE; i++)
          sum[i] += rows[i / BLOCK * SIZE + n * BLOCK + i % BLOCK] * x[(int64_t)nodes[n] * BLOCK + i % BLOCK];
      UNROLLED for (int i = 0; i < TILE; i++) y[(int64_t)nodes[m] * BLOCK + i / BLOCK] += factors[e] * sum[i];
    }
  }
}
#endif

#if NODES == 10
void multiply_packed(int64_t count, const int32_t *nodes, const int32_t *kinds, const double *packed,
                     const double *factors, double least, const cases *restrict x, cases *restrict y) {
  for (int64_t e = 0; e < count; e++, nodes += NODES) {
    if (__builtin_fabs(factors[e]) < least) continue;
    const double *linear = packed + (int64_t)kinds[e] * SLOPES * SLOPES;
    if (e + 2 < count) FETCH(packed + (int64_t)kinds[e + 2] * SLOPES * SLOPES, SLOPES * SLOPES);
    if (e + 2 < count)
      UNROLLED for (int n = 2 * NODES; n < 3 * NODES; n++) {
        FETCH((const double *)(x + (int64_t)nodes[n] * BLOCK), 4 * BLOCK);
        FETCH((const double *)(y + (int64_t)nodes[n] * BLOCK), 4 * BLOCK);
      }
    cases slopes[3][BLOCK][4], fluxes[3][BLOCK][4], v[NODES];
    _Pragma("GCC unroll 1") for (int b = 0; b < BLOCK; b++) {
      UNROLLED for (int n = 0; n < NODES; n++) v[n] = x[(int64_t)nodes[n] * BLOCK + b];
      UNROLLED for (int a = 0; a < 3; a++) WEIGHTED_SLOPES(cases, v, a, factors[e], slopes[a][b]);
    }
    _Pragma("GCC unroll 1") for (int to = 0; to < 3; to++) {
      cases sum[BLOCK][4] = {0};
      UNROLLED for (int from = 0; from < SLOPES; from++)
        UNROLLED for (int b = 0; b < BLOCK; b++)
          UNROLLED for (int i = 0; i < 4; i++)
            sum[b][i] += linear[from * SLOPES + to * BLOCK + b] * slopes[from / BLOCK][from % BLOCK][i];
      UNROLLED for (int i = 0; i < 4 * BLOCK; i++) fluxes[to][i / 4][i % 4] = sum[i / 4][i % 4];
    }
    _Pragma("GCC unroll 1") for (int b = 0; b < BLOCK; b++) {
      NODAL_FORCES(cases, fluxes[0][b], fluxes[1][b], fluxes[2][b], v);
      UNROLLED for (int n = 0; n < NODES; n++) y[(int64_t)nodes[n] * BLOCK + b] += v[n];
    }
  }
}
#endif
