/* `multiply` and `pair` of cells.c, for the packed matrices that packing.py describes. */
#include "vectors.h"

#if NODES == 8
enum { STRIDE = 8 * 3 * 4 };

INLINE node mirror_signs(int n) { return (node){n & 1 ? -1 : 1, n & 2 ? -1 : 1, n & 4 ? -1 : 1, 0}; }

/* With `mirrored`, of the values times their signs. */
INLINE void hadamard(node *v, int mirrored) {
  UNROLLED for (int bit = 1; bit < 8; bit *= 2)
    UNROLLED for (int n = 0; n < 8; n++)
      if (!(n & bit)) {
        node first = v[n], second = v[n | bit];
        if (mirrored) second *= mirror_signs(bit);
        v[n] = first + second, v[n | bit] = first - second;
      }
}

INLINE void product(const double *packed, double factor, node *v) {
  const node *diagonals = (const node *)packed;
  hadamard(v, 1);
  UNROLLED for (int s = 0; s < 8; s++) {
    const node w = v[s], once = {w[1], w[2], w[0], w[3]}, twice = {w[2], w[0], w[1], w[3]};
    v[s] = diagonals[3 * s] * w + diagonals[3 * s + 1] * once + diagonals[3 * s + 2] * twice;
  }
  hadamard(v, 0);
  UNROLLED for (int n = 0; n < 8; n++) v[n] *= factor * mirror_signs(n);
}
#else
enum { STRIDE = SLOPES * SLOPES };

INLINE void product(const double *linear, double factor, node *v) {
  node slopes[3][4], fluxes[3][4] = {0};
  UNROLLED for (int a = 0; a < 3; a++) WEIGHTED_SLOPES(node, v, a, factor, slopes[a]);
  _Pragma("GCC unroll 1") for (int a = 0; a < 3; a++)
    UNROLLED for (int b = 0; b < BLOCK; b++)
      UNROLLED for (int to = 0; to < 3; to++) {
        const node row = *(const node *)(linear + (a * BLOCK + b) * SLOPES + to * BLOCK);
        UNROLLED for (int i = 0; i < 4; i++) fluxes[to][i] += ((const double *)&slopes[a][i])[b] * row;
      }
  NODAL_FORCES(node, fluxes[0], fluxes[1], fluxes[2], v);
}
#endif

void multiply(int64_t count, const int32_t *nodes, const int32_t *kinds, const double *packed,
              const double *factors, double least, const double *restrict x, double *restrict y) {
  for (int64_t e = 0; e < count; e++, nodes += NODES) {
    if (__builtin_fabs(factors[e]) < least) continue;
    node v[NODES];
    UNROLLED for (int n = 0; n < NODES; n++) v[n] = load(x + (int64_t)nodes[n] * BLOCK);
    if (NODES == 10 && e + 2 < count) FETCH(packed + (int64_t)kinds[e + 2] * STRIDE, STRIDE);
    product(packed + (int64_t)kinds[e] * STRIDE, factors[e], v);
    UNROLLED for (int n = 0; n < NODES; n++) add_to(y + (int64_t)nodes[n] * BLOCK, v[n]);
  }
}

void pair(int64_t count, const int32_t *nodes, const int32_t *kinds, const double *packed, const double *left,
          const double *right, double *restrict energies) {
  for (int64_t e = 0; e < count; e++, nodes += NODES) {
    if (energies[e] == 0) continue;
    node v[NODES], sum = {0};
    UNROLLED for (int n = 0; n < NODES; n++) v[n] = load(right + (int64_t)nodes[n] * BLOCK);
    product(packed + (int64_t)kinds[e] * STRIDE, energies[e], v);
    UNROLLED for (int n = 0; n < NODES; n++) sum += v[n] * load(left + (int64_t)nodes[n] * BLOCK);
    energies[e] = 0;
    UNROLLED for (int b = 0; b < BLOCK; b++) energies[e] += sum[b];
  }
}
