/* Short vectors for the kernels, which are compiled for NODES nodes a cell and BLOCK unknowns a node. */
#include <stdint.h>
#include <string.h>

enum { SIZE = NODES * BLOCK, AREA = SIZE * SIZE, TILE = BLOCK * BLOCK };

#define UNROLLED _Pragma("GCC unroll 32")
#define INLINE static inline __attribute__((always_inline))
#define FETCH(start, count) UNROLLED for (int i = 0; i < count; i += 8) __builtin_prefetch(start + i)
#define DOUBLES(count) __attribute__((vector_size(count * sizeof(double)), aligned(sizeof(double)), may_alias))

#if defined(__AVX512F__) && NODES * BLOCK % 8 == 0
#define LANES 8
#elif defined(__AVX__) && (NODES * BLOCK >= 4 || NODES == 1)
#define LANES 4
#else
#define LANES 2
#endif
typedef double lanes DOUBLES(LANES);

/* The unknowns of one node, if there are at most three. Lanes beyond BLOCK mean nothing. */
#if BLOCK <= 2
typedef double node DOUBLES(2);
#else
typedef double node DOUBLES(4);
#endif

#if BLOCK == 3
typedef double two DOUBLES(2);

INLINE node load(const double *x) {
  const two low = *(const two *)x, high = {x[2], 0};
#if defined(__clang__) || __GNUC__ >= 12
  return __builtin_shufflevector(low, high, 0, 1, 2, 3);
#else
  return (node){low[0], low[1], high[0], high[1]};
#endif
}

/* Never as one wide store, for which the next node's load would have to wait. */
INLINE void add_to(double *y, node value) {
  *(two *)y += (two){value[0], value[1]};
  y[2] += value[2];
}
#elif BLOCK <= 2
INLINE node load(const double *x) {
  node value = {0};
  UNROLLED for (int b = 0; b < BLOCK; b++) value[b] = x[b];
  return value;
}

INLINE void add_to(double *y, node value) {
  UNROLLED for (int b = 0; b < BLOCK; b++) y[b] += value[b];
}
#endif

/* A quadratic tetrahedron, on values v at its nodes. Macros, since they serve vectors of two kinds. */
enum { SLOPES = 3 * BLOCK };
static const int BETWEEN[4][4] = {{0, 9, 8, 7}, {9, 1, 6, 5}, {8, 6, 2, 4}, {7, 5, 4, 3}}; /* two corners, in Basix */

#define CORNER_SLOPE(v, axis, i) (4 * (v[BETWEEN[i][axis + 1]] - v[BETWEEN[i][0]]) - (v[axis + 1] - v[0]))

/* At each corner the slope along a reference axis, times the linear element's mass matrix and a factor. */
#define WEIGHTED_SLOPES(type, v, axis, factor, result)                                                 \
  do {                                                                                                 \
    type all = {0}, each[4];                                                                           \
    UNROLLED for (int i = 0; i < 4; i++) all += each[i] = CORNER_SLOPE(v, axis, i);                    \
    UNROLLED for (int i = 0; i < 4; i++) result[i] = 0.05 * factor * (each[i] + all);                  \
  } while (0)

/* The transpose of taking the slopes. */
#define NODAL_FORCES(type, first, second, third, v)                                                    \
  do {                                                                                                 \
    UNROLLED for (int n = 0; n < NODES; n++) v[n] = (type){0};                                         \
    UNROLLED for (int i = 0; i < 4; i++) {                                                             \
      const type flux[4] = {-(first[i] + second[i] + third[i]), first[i], second[i], third[i]};        \
      UNROLLED for (int j = 0; j < 4; j++) v[BETWEEN[i][j]] += 4 * flux[j], v[j] -= flux[j];           \
    }                                                                                                  \
  } while (0)
