/* Isotropic elasticity on curved quadratic tetrahedra, with the four points of a quadrature rule as lanes. */
#include "vectors.h"

typedef double points DOUBLES(4);
typedef struct {
  points inverse[3][3]; /* of the Jacobian, by reference axis and axis */
  points lame, shear;   /* times the weight */
} cell;

/* Basix's quadratic shape functions at the rule of degree 2, whose point q is the nearest to corner q. */
#define NEAR 0.5854101966249685
#define FAR 0.1381966011250105
static const points AT[4] = {{NEAR, FAR, FAR, FAR}, {FAR, NEAR, FAR, FAR}, {FAR, FAR, NEAR, FAR}, {FAR, FAR, FAR, NEAR}};
static const int ENDS[NODES][2] = {{0, 0}, {1, 1}, {2, 2}, {3, 3}, {2, 3}, {1, 3}, {1, 2}, {0, 3}, {0, 2}, {0, 1}};

INLINE int rise(int corner, int axis) { return (corner == axis + 1) - (corner == 0); }
INLINE int has_slope(int n, int axis) { return rise(ENDS[n][0], axis) || rise(ENDS[n][1], axis); }

INLINE points slope(int n, int axis) {
  const int i = ENDS[n][0], j = ENDS[n][1];
  if (i == j) return (double)rise(i, axis) * (4 * AT[i] - 1);
  return 4 * ((double)rise(i, axis) * AT[j] + (double)rise(j, axis) * AT[i]);
}

/* The reference gradient of a vector field, by component and axis. */
INLINE void differentiate(const double *x, const int32_t *nodes, points result[3][3]) {
  UNROLLED for (int i = 0; i < 9; i++) result[i / 3][i % 3] = (points){0};
  UNROLLED for (int n = 0; n < NODES; n++)
    UNROLLED for (int i = 0; i < 9; i++)
      if (has_slope(n, i % 3)) result[i / 3][i % 3] += x[(int64_t)nodes[n] * 3 + i / 3] * slope(n, i % 3);
}

/* Fills `cells` from the coordinates of their nodes and their Lamé constants. */
void measure(int64_t count, const int32_t *nodes, const double *x, const double *lame, const double *shear, cell *cells) {
  for (int64_t e = 0; e < count; e++) {
    points j[3][3], minors[3][3];
    differentiate(x, nodes + e * NODES, j);
    UNROLLED for (int a = 0; a < 3; a++)
      UNROLLED for (int k = 0; k < 3; k++)
        minors[a][k] = j[(k + 1) % 3][(a + 1) % 3] * j[(k + 2) % 3][(a + 2) % 3] -
                       j[(k + 1) % 3][(a + 2) % 3] * j[(k + 2) % 3][(a + 1) % 3];
    points volume = j[0][0] * minors[0][0] + j[1][0] * minors[0][1] + j[2][0] * minors[0][2];
    UNROLLED for (int i = 0; i < 9; i++) cells[e].inverse[i / 3][i % 3] = minors[i / 3][i % 3] * (1 / volume);
    UNROLLED for (int q = 0; q < 4; q++) volume[q] = __builtin_fabs(volume[q]) / 24;
    cells[e].lame = lame[e] * volume, cells[e].shear = shear[e] * volume;
  }
}

/* The sums over the points of three vectors, as one. */
INLINE node sums(const points v[3]) {
  const points first = (points){v[0][0], v[1][0], v[0][2], v[1][2]} + (points){v[0][1], v[1][1], v[0][3], v[1][3]};
  const points last = v[2] + (points){v[2][1], v[2][0], v[2][3], v[2][2]};
  return (node){first[0], first[1], last[2], last[3]} + (node){first[2], first[3], last[0], last[1]};
}

/* The gradient and the weighted stress of a displacement, by component and axis. */
INLINE void strain(const cell *c, const double *x, const int32_t *nodes, points gradient[3][3], points stress[3][3]) {
  points reference[3][3];
  differentiate(x, nodes, reference);
  UNROLLED for (int b = 0; b < 3; b++)
    UNROLLED for (int k = 0; k < 3; k++)
      gradient[b][k] = reference[b][0] * c->inverse[0][k] + reference[b][1] * c->inverse[1][k] +
                       reference[b][2] * c->inverse[2][k];
  const points pressure = c->lame * (gradient[0][0] + gradient[1][1] + gradient[2][2]);
  UNROLLED for (int b = 0; b < 3; b++) {
    UNROLLED for (int k = 0; k < 3; k++) stress[b][k] = c->shear * (gradient[b][k] + gradient[k][b]);
    stress[b][b] += pressure;
  }
}

/* y += the nodal forces of a weighted stress */
INLINE void add_forces(const cell *c, points stress[3][3], const int32_t *nodes, double *restrict y) {
  points flux[3][3];
  UNROLLED for (int b = 0; b < 3; b++)
    UNROLLED for (int a = 0; a < 3; a++)
      flux[a][b] = stress[b][0] * c->inverse[a][0] + stress[b][1] * c->inverse[a][1] + stress[b][2] * c->inverse[a][2];
  UNROLLED for (int n = 0; n < NODES; n++) {
    points force[3] = {0};
    UNROLLED for (int i = 0; i < 9; i++)
      if (has_slope(n, i / 3)) force[i % 3] += slope(n, i / 3) * flux[i / 3][i % 3];
    add_to(y + (int64_t)nodes[n] * 3, sums(force));
  }
}

/* As in cells.c, for factors of 1. */
void multiply(int64_t count, const int32_t *nodes, const int32_t *kinds, const cell *cells, const double *factors,
              double least, const double *restrict x, double *restrict y) {
  for (int64_t e = 0; e < count; e++, nodes += NODES) {
    if (e + 2 < count) FETCH((const double *)(cells + kinds[e + 2]), 44);
    points gradient[3][3], stress[3][3];
    strain(cells + kinds[e], x, nodes, gradient, stress);
    add_forces(cells + kinds[e], stress, nodes, y);
  }
}

/* `multiply` for four vectors whose values lie side by side, as in multi_rhs.c. They are the lanes here. */
typedef points cases;

/* From a linear function's values at the corners to those at the points. That map is its own transpose. */
INLINE void to_points(cases v[4]) {
  const cases all = FAR * (v[0] + v[1] + v[2] + v[3]);
  UNROLLED for (int i = 0; i < 4; i++) v[i] = all + (NEAR - FAR) * v[i];
}

void multiply_cases(int64_t count, const int32_t *nodes, const int32_t *kinds, const cell *cells, const double *factors,
                    double least, const cases *restrict x, cases *restrict y) {
  for (int64_t e = 0; e < count; e++, nodes += NODES) {
    const cell *c = cells + kinds[e];
    if (e + 2 < count) {
      FETCH((const double *)(cells + kinds[e + 2]), 44);
      UNROLLED for (int n = 2 * NODES; n < 3 * NODES; n++) {
        FETCH((const double *)(x + 3L * nodes[n]), 12);
        FETCH((const double *)(y + 3L * nodes[n]), 12);
      }
    }
    cases slopes[3][3][4], v[NODES]; /* by component, reference axis and point; later the fluxes */
    _Pragma("GCC unroll 1") for (int b = 0; b < 3; b++) {
      UNROLLED for (int n = 0; n < NODES; n++) v[n] = x[3L * nodes[n] + b];
      UNROLLED for (int a = 0; a < 3; a++) {
        UNROLLED for (int i = 0; i < 4; i++) slopes[b][a][i] = CORNER_SLOPE(v, a, i);
        to_points(slopes[b][a]);
      }
    }
    _Pragma("GCC unroll 1") for (int q = 0; q < 4; q++) {
      cases gradient[3][3] = {0};
      UNROLLED for (int i = 0; i < 27; i++)
        gradient[i / 9][i % 3] += slopes[i / 9][i / 3 % 3][q] * c->inverse[i / 3 % 3][i % 3][q];
      const cases pressure = c->lame[q] * (gradient[0][0] + gradient[1][1] + gradient[2][2]);
      UNROLLED for (int b = 0; b < 3; b++) {
        cases stress[3];
        UNROLLED for (int k = 0; k < 3; k++) stress[k] = c->shear[q] * (gradient[b][k] + gradient[k][b]);
        stress[b] += pressure;
        UNROLLED for (int a = 0; a < 3; a++)
          slopes[b][a][q] = stress[0] * c->inverse[a][0][q] + stress[1] * c->inverse[a][1][q] + stress[2] * c->inverse[a][2][q];
      }
    }
    _Pragma("GCC unroll 1") for (int b = 0; b < 3; b++) {
      UNROLLED for (int a = 0; a < 3; a++) to_points(slopes[b][a]);
      NODAL_FORCES(cases, slopes[b][0], slopes[b][1], slopes[b][2], v);
      UNROLLED for (int n = 0; n < NODES; n++) y[3L * nodes[n] + b] += v[n];
    }
  }
}

/* y += the derivative of left' A right by the nodes' coordinates: the forces of Eshelby's stress */
void by_shape(int64_t count, const int32_t *nodes, const cell *cells, const double *left, const double *right,
              double *restrict y) {
  for (int64_t e = 0; e < count; e++, nodes += NODES) {
    points gradients[2][3][3], stresses[2][3][3], eshelby[3][3] = {0};
    strain(cells + e, left, nodes, gradients[0], stresses[0]);
    strain(cells + e, right, nodes, gradients[1], stresses[1]);
    UNROLLED for (int i = 0; i < 9; i++)
      UNROLLED for (int b = 0; b < 3; b++) {
        eshelby[i / 3][i % 3] -= gradients[0][b][i / 3] * stresses[1][b][i % 3] + gradients[1][b][i / 3] * stresses[0][b][i % 3];
        eshelby[b][b] += gradients[0][i / 3][i % 3] * stresses[1][i / 3][i % 3];
      }
    add_forces(cells + e, eshelby, nodes, y);
  }
}

/* The gradient of a shape function: of the quadratic element, or of the linear one if there are 4 `nodes`. */
INLINE void gradient_of(const cell *c, int nodes, int n, points result[3]) {
  UNROLLED for (int k = 0; k < 3; k++) {
    result[k] = (points){0};
    UNROLLED for (int a = 0; a < 3; a++)
      if (nodes == 4) result[k] += (double)rise(n, a) * c->inverse[a][k];
      else if (has_slope(n, a)) result[k] += slope(n, a) * c->inverse[a][k];
  }
}

/* The rows of the block between the nodes with these gradients. */
INLINE void block_of(const cell *c, const points left[3], const points right[3], node rows[3]) {
  const points both = c->shear * (left[0] * right[0] + left[1] * right[1] + left[2] * right[2]);
  UNROLLED for (int i = 0; i < 3; i++) {
    points row[3];
    UNROLLED for (int k = 0; k < 3; k++) row[k] = c->lame * left[i] * right[k] + c->shear * left[k] * right[i];
    row[i] += both;
    rows[i] = sums(row);
  }
}

/* The cells' matrices between the linear functions on their corners. */
void on_corners(int64_t count, const cell *cells, double *restrict matrices) {
  for (int64_t e = 0; e < count; e++, matrices += 144) {
    points gradients[4][3];
    UNROLLED for (int n = 0; n < 4; n++) gradient_of(cells + e, 4, n, gradients[n]);
    for (int m = 0; m < 4; m++)
      for (int n = 0; n < 4; n++) {
        node rows[3];
        block_of(cells + e, gradients[m], gradients[n], rows);
        UNROLLED for (int i = 0; i < 9; i++) matrices[(3 * m + i / 3) * 12 + 3 * n + i % 3] = rows[i / 3][i % 3];
      }
  }
}

/* The absolute sum of each row of the cells' matrices. */
void sum_rows(int64_t count, const cell *cells, double *restrict result) {
  for (int64_t e = 0; e < count; e++, result += SIZE) {
    points gradients[NODES][3];
    node totals[NODES] = {0};
    UNROLLED for (int n = 0; n < NODES; n++) gradient_of(cells + e, NODES, n, gradients[n]);
    for (int m = 0; m < NODES; m++) {
      node across[3] = {0};
      for (int n = m; n < NODES; n++) {
        node rows[3];
        block_of(cells + e, gradients[m], gradients[n], rows);
        UNROLLED for (int i = 0; i < 3; i++) {
          UNROLLED for (int k = 0; k < 4; k++) rows[i][k] = __builtin_fabs(rows[i][k]);
          across[i] += rows[i];
        }
        if (n > m) totals[n] += rows[0] + rows[1] + rows[2];
      }
      UNROLLED for (int i = 0; i < 3; i++) result[3 * m + i] = totals[m][i] + across[i][0] + across[i][1] + across[i][2];
    }
  }
}
