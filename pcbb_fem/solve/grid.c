/* The product with equal bricks on a grid, whose packed matrix packing.py describes.
 *
 * Four bricks side by side along x are the lanes of a vector. They walk along z, a row at a time, and share
 * the steps of the Hadamard transform with their neighbours. A line is the five nodes along x that they touch.
 */
#include "vectors.h"

typedef double bricks __attribute__((vector_size(32)));
typedef int64_t flags __attribute__((vector_size(32)));
typedef bricks line[3][2], face[3][4]; /* by component, and by the mode in x; or in x and y */

/* What one row of bricks leaves for the next, on a line that they share. */
typedef struct {
  line values, forces;
  int64_t row; /* that it is for */
} shared;

INLINE void read_line(const double *x, const int32_t *n, line modes) {
  UNROLLED for (int b = 0; b < 3; b++) {
    const bricks low = {x[3L * n[0] + b], x[3L * n[1] + b], x[3L * n[2] + b], x[3L * n[3] + b]};
    const bricks high = {low[1], low[2], low[3], x[3L * n[4] + b]};
    modes[b][0] = low + high, modes[b][1] = low - high;
  }
}

INLINE void add_line(line modes, const int32_t *n, double *restrict y) {
  bricks first[3], high[3];
  UNROLLED for (int b = 0; b < 3; b++) {
    high[b] = modes[b][0] - modes[b][1];
    first[b] = modes[b][0] + modes[b][1] + (bricks){0, high[b][0], high[b][1], high[b][2]};
  }
  UNROLLED for (int i = 0; i < 4; i++) add_to(y + 3L * n[i], (node){first[0][i], first[1][i], first[2][i]});
  add_to(y + 3L * n[4], (node){high[0][3], high[1][3], high[2][3]});
}

INLINE void read_face(const double *x, const int32_t *near, const int32_t *far, shared *kept, int64_t row, face modes) {
  line next;
  if (kept->row != row) read_line(x, near, kept->values), memset(kept->forces, 0, sizeof(line));
  read_line(x, far, next);
  UNROLLED for (int i = 0; i < 6; i++) {
    const int b = i / 2, m = i % 2;
    modes[b][m] = kept->values[b][m] + next[b][m], modes[b][m + 2] = kept->values[b][m] - next[b][m];
    kept->values[b][m] = next[b][m];
  }
  kept->row = row + 1;
}

INLINE void add_face(face modes, const int32_t *near, shared *kept, double *restrict y) {
  line done;
  UNROLLED for (int i = 0; i < 6; i++) {
    const int b = i / 2, m = i % 2;
    done[b][m] = kept->forces[b][m] + modes[b][m] + modes[b][m + 2];
    kept->forces[b][m] = modes[b][m] - modes[b][m + 2];
  }
  add_line(done, near, y);
}

INLINE int counts(bricks factors, double least) {
  return (__builtin_fabs(factors[0]) > least) | (__builtin_fabs(factors[1]) > least) |
         (__builtin_fabs(factors[2]) > least) | (__builtin_fabs(factors[3]) > least);
}

/* y += A x, without the bricks whose factors are at most `least`.
 *
 * `lines` and `factors` go by slab along x, row and column. The last row and column of factors are zero, and
 * `lines` has two more rows to look ahead into. `kept` is work space for a row. */
void multiply(int64_t rows, int64_t columns, const int32_t *lines, const double *packed, const bricks *factors,
              double least, shared *restrict kept, const double *restrict x, double *restrict y) {
  bricks blocks[8][3][3];
  for (int i = 0; i < 72; i++) blocks[i / 9][i % 3][(i + i / 3) % 3] = (bricks){0} + packed[i / 3 * 4 + i % 3];
  for (int64_t k = 0; k < columns; k++) kept[k].row = -1;
  for (int64_t row = 0; row < rows; row++, factors += columns, lines += 5 * columns)
    for (int64_t k = 0; k < columns; k++) {
      const int32_t *near = lines + 5 * k;
      if (!counts(factors[k], least)) {
        if (kept[k].row == row) add_line(kept[k].forces, near, y);
        continue;
      }
      face faces[2], carried = {0};
      read_face(x, near, near + 5 * columns, kept + k, row, faces[k & 1]);
      for (; counts(factors[k], least); k++, near += 5) {
        face done;
        bricks(*behind)[4] = faces[k & 1], (*ahead)[4] = faces[~k & 1];
        bricks modes[3][8], forces[3][8];
        const bricks factor = (bricks)(((factors[k] > least) | (factors[k] < -least)) & (flags)factors[k]);
        UNROLLED for (int i = 0; i < 5; i++) {
          __builtin_prefetch(x + 3L * near[10 * columns + i]);
          __builtin_prefetch(y + 3L * near[5 * columns + i], 1);
        }
        read_face(x, near + 5, near + 5 + 5 * columns, kept + k + 1, row, ahead);
        UNROLLED for (int i = 0; i < 12; i++) {
          const int b = i / 4, m = i % 4;
          modes[b][m] = behind[b][m] + ahead[b][m], modes[b][m + 4] = behind[b][m] - ahead[b][m];
        }
        UNROLLED for (int s = 0; s < 8; s++)
          UNROLLED for (int a = 0; a < 3; a++)
            forces[a][s ^ (1 << a)] = blocks[s][a][0] * modes[0][s ^ 1] + blocks[s][a][1] * modes[1][s ^ 2] +
                                      blocks[s][a][2] * modes[2][s ^ 4];
        UNROLLED for (int i = 0; i < 12; i++) {
          const int b = i / 4, m = i % 4;
          done[b][m] = carried[b][m] + factor * (forces[b][m] + forces[b][m + 4]);
          carried[b][m] = factor * (forces[b][m] - forces[b][m + 4]);
        }
        add_face(done, near, kept + k, y);
      }
      add_face(carried, near, kept + k, y);
    }
}
