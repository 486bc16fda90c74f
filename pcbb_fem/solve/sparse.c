/* Matrices of sparse blocks, and the steps of a multigrid cycle. */
#include "vectors.h"

/* y += A x */
void multiply(int64_t rows, const int32_t *starts, const int32_t *columns, const double *blocks,
              const double *restrict x, double *restrict y) {
  for (int64_t row = 0; row < rows; row++) {
#if BLOCK == 3
    node sum[BLOCK] = {0};
    for (int64_t k = starts[row]; k < starts[row + 1]; k++) {
      const node values = load(x + (int64_t)columns[k] * BLOCK);
      UNROLLED for (int a = 0; a < BLOCK; a++) sum[a] += *(const node *)(blocks + k * TILE + a * BLOCK) * values;
    }
#else
    double sum[BLOCK][BLOCK] = {0};
    for (int64_t k = starts[row]; k < starts[row + 1]; k++)
      UNROLLED for (int i = 0; i < TILE; i++)
        sum[i / BLOCK][i % BLOCK] += blocks[k * TILE + i] * x[(int64_t)columns[k] * BLOCK + i % BLOCK];
#endif
    UNROLLED for (int i = 0; i < TILE; i++) y[row * BLOCK + i / BLOCK] += sum[i / BLOCK][i % BLOCK];
  }
}

/* y += the absolute sum of each row */
void sum_rows(int64_t rows, const int32_t *starts, const double *blocks, double *restrict y) {
  for (int64_t row = 0; row < rows; row++) {
    double sum[TILE] = {0};
    for (int64_t k = starts[row]; k < starts[row + 1]; k++)
      UNROLLED for (int i = 0; i < TILE; i++) sum[i] += __builtin_fabs(blocks[k * TILE + i]);
    UNROLLED for (int i = 0; i < TILE; i++) y[row * BLOCK + i / BLOCK] += sum[i];
  }
}

INLINE void add_node(double weight, const double *restrict source, double *restrict target) {
#if BLOCK <= 3
  add_to(target, weight * load(source));
#else
  UNROLLED for (int i = 0; i < BLOCK / 4; i++) ((node *)target)[i] += weight * ((const node *)source)[i];
  UNROLLED for (int i = BLOCK - BLOCK % 4; i < BLOCK; i++) target[i] += weight * source[i];
#endif
}

/* fine += P coarse, for a scalar P that acts on whole nodes */
void prolong(int64_t rows, const int32_t *starts, const int32_t *columns, const double *weights,
             const double *restrict coarse, double *restrict fine) {
  for (int64_t row = 0; row < rows; row++) {
#if BLOCK <= 3
    node sum = {0};
    for (int64_t k = starts[row]; k < starts[row + 1]; k++) sum += weights[k] * load(coarse + (int64_t)columns[k] * BLOCK);
    add_to(fine + row * BLOCK, sum);
#else
    for (int64_t k = starts[row]; k < starts[row + 1]; k++)
      add_node(weights[k], coarse + (int64_t)columns[k] * BLOCK, fine + row * BLOCK);
#endif
  }
}

/* coarse += P' fine */
void restrict_to(int64_t rows, const int32_t *starts, const int32_t *columns, const double *weights,
                 const double *restrict fine, double *restrict coarse) {
  for (int64_t row = 0; row < rows; row++, fine += BLOCK) {
    int counts = 0; /* none does in a void that the products leave out */
    UNROLLED for (int b = 0; b < BLOCK; b++) counts |= fine[b] != 0;
    for (int64_t k = starts[row], end = counts ? starts[row + 1] : k; k < end; k++)
      add_node(weights[k], fine, coarse + (int64_t)columns[k] * BLOCK);
  }
}

/* y = A x for a matrix with constant diagonals. It takes 32 rows at a time, for which both must have room. */
void correlate(int64_t rows, int64_t count, const int32_t *offsets, const double *weights, const double *restrict x,
               double *restrict y) {
  for (int64_t row = 0; row < rows; row += 32) {
    lanes sum[32 / LANES] = {0};
    for (int64_t k = 0; k < count; k++)
      UNROLLED for (int i = 0; i < 32 / LANES; i++) sum[i] += weights[k] * ((const lanes *)(x + row + offsets[k]))[i];
    UNROLLED for (int i = 0; i < 32 / LANES; i++) ((lanes *)(y + row))[i] = sum[i];
  }
}

/* The first step of a smoother, from x = 0. It leaves excess = -b, to which A x is to be added. */
void begin(int64_t own, int64_t size, double gain, const double *restrict scales, const double *restrict b,
           double *restrict x, double *restrict excess) {
  for (int64_t i = 0; i < own; i++) x[i] = gain * scales[i] * b[i], excess[i] = -b[i];
  memset(excess + own, 0, sizeof(double) * (size - own));
}

/* A later step, given excess = A x - b, which it leaves as `begin` does. `step` holds the last one. */
void relax(int64_t own, int64_t size, double gain, double momentum, const double *restrict scales,
           const double *restrict b, double *restrict step, double *restrict x, double *restrict excess) {
  for (int64_t i = 0; i < own; i++) {
    step[i] = (momentum ? momentum * step[i] : 0) - gain * scales[i] * excess[i];
    x[i] += step[i], excess[i] = -b[i];
  }
  memset(excess + own, 0, sizeof(double) * (size - own));
}

/* The last step, likewise. */
void finish(int64_t own, double gain, double momentum, const double *restrict scales, const double *step,
            const double *x, const double *restrict excess, double *result) {
  if (momentum)
    for (int64_t i = 0; i < own; i++) result[i] = x[i] + momentum * step[i] - gain * scales[i] * excess[i];
  else
    for (int64_t i = 0; i < own; i++) result[i] = x[i] - gain * scales[i] * excess[i];
}

static inline void add_block(double factor, const double *restrict source, double *restrict target) {
  UNROLLED for (int i = 0; i < TILE / LANES; i++) ((lanes *)target)[i] += factor * ((const lanes *)source)[i];
  UNROLLED for (int i = TILE - TILE % LANES; i < TILE; i++) target[i] += factor * source[i];
}

/* C = R A P for sparse blocks A and C, where P is scalar and R its transpose. C's pattern is given.
 * slots (all -1), reached and partial (all 0) are work space for the fine nodes, and places for the coarse. */
void galerkin(int64_t rows, const int32_t *r_starts, const int32_t *r_columns, const double *r_values,
              const int32_t *a_starts, const int32_t *a_columns, const double *a_blocks,
              const int32_t *p_starts, const int32_t *p_columns, const double *p_values,
              const int32_t *c_starts, const int32_t *c_columns, double *restrict c_blocks,
              int32_t *restrict slots, int32_t *restrict reached, double *restrict partial, int32_t *restrict places) {
  for (int64_t row = 0; row < rows; row++) {
    int32_t count = 0;
    for (int32_t r = r_starts[row]; r < r_starts[row + 1]; r++)
      for (int32_t k = a_starts[r_columns[r]]; k < a_starts[r_columns[r] + 1]; k++) {
        const int32_t column = a_columns[k], is_new = slots[column] < 0, slot = is_new ? count : slots[column];
        slots[column] = slot, reached[slot] = column, count += is_new;
        __builtin_prefetch(a_blocks + (int64_t)k * TILE);
      }
    for (int32_t r = r_starts[row]; r < r_starts[row + 1]; r++)
      for (int64_t k = a_starts[r_columns[r]]; k < a_starts[r_columns[r] + 1]; k++)
        add_block(r_values[r], a_blocks + k * TILE, partial + (int64_t)slots[a_columns[k]] * TILE);
    for (int32_t k = c_starts[row]; k < c_starts[row + 1]; k++) places[c_columns[k]] = k;
    memset(c_blocks + (int64_t)c_starts[row] * TILE, 0, sizeof(double) * TILE * (c_starts[row + 1] - c_starts[row]));
    for (int64_t slot = 0; slot < count; slot++) {
      slots[reached[slot]] = -1;
      for (int32_t p = p_starts[reached[slot]]; p < p_starts[reached[slot] + 1]; p++)
        add_block(p_values[p], partial + slot * TILE, c_blocks + (int64_t)places[p_columns[p]] * TILE);
    }
    memset(partial, 0, sizeof(double) * TILE * count);
  }
}
