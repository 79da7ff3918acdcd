/* PyFR 3.1 calls libxsmm 2, and Debian has 1.17. Only this call differs by more than its name. */
#include <libxsmm.h>

libxsmm_dfsspmdm *libxsmm_fsspmdm_create(int type, int rows, int columns, int inner, int a_stride, int b_stride,
                                         int c_stride, const double *scale, const double *kept, const double *matrix,
                                         int streams, const void *timer) {
    const int is_double = type == 0, fits = columns % 16 == 0;
    return is_double && fits ? libxsmm_dfsspmdm_create(rows, columns, inner, a_stride, b_stride, c_stride, *scale,
                                                       *kept, streams, matrix)
                             : NULL;
}
