/* Short vectors for the kernels, which are compiled for NODES nodes a cell and BLOCK unknowns a node. */
#include <stdint.h>
#include <string.h>

enum { SIZE = NODES * BLOCK, AREA = SIZE * SIZE, TILE = BLOCK * BLOCK };

#define UNROLLED _Pragma("GCC unroll 32")
#define INLINE static inline __attribute__((always_inline))
#define DOUBLES(count) __attribute__((vector_size(count * sizeof(double)), aligned(sizeof(double)), may_alias))

#if defined(__AVX512F__) && NODES * BLOCK % 8 == 0
#define LANES 8
#elif defined(__AVX__) && (NODES * BLOCK >= 4 || NODES == 1)
#define LANES 4
#else
#define LANES 2
#endif
typedef double lanes DOUBLES(LANES);

/* The unknowns of one node. Lanes beyond BLOCK mean nothing. */
#if BLOCK <= 2
typedef double node DOUBLES(2);
#else
enum { WIDTH = BLOCK <= 4 ? 4 : 1 << (32 - __builtin_clz(BLOCK - 1)) };
typedef double node DOUBLES(WIDTH);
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
#else
INLINE node load(const double *x) {
  node value = {0};
  UNROLLED for (int b = 0; b < BLOCK; b++) value[b] = x[b];
  return value;
}

INLINE void add_to(double *y, node value) {
  UNROLLED for (int b = 0; b < BLOCK; b++) y[b] += value[b];
}
#endif
