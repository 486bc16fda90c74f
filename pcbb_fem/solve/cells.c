/* Loops over stored cell matrices.
 *
 * An entry e is the symmetric matrix matrices[kinds[e]], times factors[e], on the nodes nodes[e].
 */
#include "vectors.h"

enum { FULL = SIZE / LANES, REST = SIZE % LANES };

static inline void add(const int32_t *nodes, double factor, const double *restrict local, double *restrict y) {
  UNROLLED for (int n = 0; n < NODES; n++)
    UNROLLED for (int b = 0; b < BLOCK; b++) y[(int64_t)nodes[n] * BLOCK + b] += factor * local[n * BLOCK + b];
}

/* A sum of rows, which by symmetry are the columns, keeps the result in vector registers. */
static inline void product(const double *restrict matrix, const int32_t *nodes, const double *restrict x,
                           double factor, double *restrict result) {
  lanes sum[FULL + 1] = {0};
  double rest[REST + 1] = {0};
  _Pragma("GCC unroll 8") for (int n = 0; n < NODES; n++)
    UNROLLED for (int b = 0; b < BLOCK; b++) {
      const double value = x[(int64_t)nodes[n] * BLOCK + b], *row = matrix + (n * BLOCK + b) * SIZE;
      UNROLLED for (int i = 0; i < FULL; i++) sum[i] += value * ((const lanes *)row)[i];
      UNROLLED for (int i = 0; i < REST; i++) rest[i] += value * row[FULL * LANES + i];
    }
  UNROLLED for (int i = 0; i < FULL; i++) ((lanes *)result)[i] = factor * sum[i];
  UNROLLED for (int i = 0; i < REST; i++) result[FULL * LANES + i] = factor * rest[i];
}

/* Products are made a batch at a time: apart from what is done with them, they do not wait for one another. */
enum { BATCH = 16 };

/* y += A x, without the entries whose factors are smaller than `least` */
void multiply(int64_t count, const int32_t *nodes, const int32_t *kinds, const double *matrices,
              const double *factors, double least, const double *restrict x, double *restrict y) {
  _Alignas(64) double results[BATCH][SIZE];
  for (int64_t e = 0; e < count;) {
    int64_t entries[BATCH], size = 0;
    for (; e < count && size < BATCH; e++) entries[size] = e, size += !(__builtin_fabs(factors[e]) < least);
    for (int i = 0; i < size; i++)
      product(matrices + (int64_t)kinds[entries[i]] * AREA, nodes + entries[i] * NODES, x, factors[entries[i]],
              results[i]);
    for (int i = 0; i < size; i++) add(nodes + entries[i] * NODES, 1, results[i], y);
  }
}

/* energies[e] *= left' A_e right, without the entry's factor */
void pair(int64_t count, const int32_t *nodes, const int32_t *kinds, const double *matrices, const double *left,
          const double *right, double *restrict energies) {
  _Alignas(64) double results[BATCH][SIZE];
  for (int64_t first = 0; first < count; first += BATCH) {
    const int64_t end = first + BATCH < count ? first + BATCH : count;
    for (int64_t e = first; e < end; e++)
      product(matrices + (int64_t)kinds[e] * AREA, nodes + e * NODES, right, 1, results[e - first]);
    for (int64_t e = first; e < end; e++) {
      double sum = 0;
      UNROLLED for (int i = 0; i < SIZE; i++)
        sum += left[(int64_t)nodes[e * NODES + i / BLOCK] * BLOCK + i % BLOCK] * results[e - first][i];
      energies[e] *= sum;
    }
  }
}

/* y += the size of the entries' factors times a stored vector of each kind */
void add_vectors(int64_t count, const int32_t *nodes, const int32_t *kinds, const double *vectors,
                 const double *factors, double *restrict y) {
  for (int64_t e = 0; e < count; e++)
    add(nodes + e * NODES, __builtin_fabs(factors[e]), vectors + (int64_t)kinds[e] * SIZE, y);
}

/* Where each pair of a group's nodes stands in a sorted sparsity pattern. */
void find_places(int64_t groups, const int32_t *nodes, const int32_t *row_starts, const int32_t *columns,
                 int32_t *restrict places) {
  for (int64_t g = 0; g < groups; g++, nodes += NODES)
    for (int m = 0; m < NODES; m++)
      for (int n = 0; n < NODES; n++) {
        int32_t low = row_starts[nodes[m]], high = row_starts[nodes[m] + 1] - 1;
        while (low < high) {
          const int32_t middle = low + (high - low) / 2;
          if (columns[middle] < nodes[n]) low = middle + 1;
          else high = middle;
        }
        *places++ = low;
      }
}

/* Adds entries into the blocks of a sparse matrix. The entries of a group share their nodes. */
void assemble(int64_t groups, const int32_t *group_starts, const int32_t *places, const int32_t *kinds,
              const double *matrices, const double *factors, double *restrict blocks) {
  _Alignas(64) double sum[AREA];
  for (int64_t g = 0; g < groups; g++, places += NODES * NODES) {
    const int32_t first = group_starts[g];
    const double *matrix = matrices + (int64_t)kinds[first] * AREA;
    double factor = factors[first];
    if (group_starts[g + 1] > first + 1) {
      for (int i = 0; i < AREA; i++) sum[i] = factor * matrix[i];
      for (int32_t e = first + 1; e < group_starts[g + 1]; e++)
        for (int i = 0; i < AREA; i++) sum[i] += factors[e] * matrices[(int64_t)kinds[e] * AREA + i];
      matrix = sum, factor = 1;
    }
    for (int m = 0; m < NODES; m++)
      for (int n = 0; n < NODES; n++) {
        double *restrict block = blocks + (int64_t)places[m * NODES + n] * TILE, part[TILE];
        if (g + 1 < groups) __builtin_prefetch(blocks + (int64_t)places[(NODES + m) * NODES + n] * TILE, 1);
        UNROLLED for (int i = 0; i < TILE; i++) part[i] = matrix[(m * BLOCK + i / BLOCK) * SIZE + n * BLOCK + i % BLOCK];
        UNROLLED for (int i = 0; i < TILE; i++) block[i] += factor * part[i];
      }
  }
}

typedef void ufcx_kernel(double *tensor, const double *coefficients, const double *constants,
                         const double *coordinates, const int *entity, const uint8_t *permutation, void *data);

/* Runs a kernel that FFCx compiled on each cell, given its corners' coordinates and a local facet. */
void tabulate(ufcx_kernel *kernel, int64_t count, const double *points, const int32_t *corners, int64_t num_corners,
              const int32_t *facets, const double *coefficients, int64_t stride, const double *constants,
              double *restrict matrices) {
  const uint8_t unpermuted[2] = {0, 0};
  double coordinates[3 * num_corners];
  for (int64_t e = 0; e < count; e++) {
    for (int n = 0; n < num_corners; n++)
      memcpy(coordinates + 3 * n, points + 3 * (int64_t)corners[e * num_corners + n], 3 * sizeof(double));
    kernel(matrices + e * AREA, coefficients + e * stride, constants, coordinates, facets + e, unpermuted, 0);
  }
}
