/* The paper's five statistics for untied covariates: the yardstick for the kernel.
   Draws arrive centred, and WIDTH of them are scored at once, in two vector registers. */
#include <stdint.h>

#if defined(__AVX512F__)
#include <immintrin.h>
typedef __m512 vector;
#define MAX _mm512_max_ps
#define MIN _mm512_min_ps
#define ABS _mm512_abs_ps
#elif defined(__AVX__)
#include <immintrin.h>
typedef __m256 vector;
#define MAX _mm256_max_ps
#define MIN _mm256_min_ps
#define ABS(a) _mm256_andnot_ps(_mm256_set1_ps(-0.0f), a)
#else
#include <arm_neon.h>
typedef float32x4_t vector;
#define MAX vmaxq_f32
#define MIN vminq_f32
#define ABS vabsq_f32
#endif

const int WIDTH = 2 * sizeof(vector) / sizeof(float);
enum { TILE = 8 }; /* blocks that stay in the cache while every covariate reads them */

/* blocks is (n_blocks, n, WIDTH), orders is (p, n), and out is (p, 5, n_blocks, WIDTH). */
void five(const vector *blocks, const uint32_t *orders, const float *precisions, vector *out,
          long n_blocks, long n, long p) {
  for (long first = 0; first < n_blocks; first += TILE)
    for (long j = 0; j < p; j++)
      for (long b = first; b < first + TILE && b < n_blocks; b++) {
        const vector *block = blocks + 2 * b * n, zero = {0};
        vector height[2] = {zero, zero}, high[2] = {zero, zero}, low[2] = {zero, zero};
        vector normal[2] = {zero, zero}, area[2] = {zero, zero}, square[2] = {zero, zero};
        for (long i = 0; i < n - 1; i++) {
          const vector *row = block + 2 * (long)orders[j * n + i];
          for (int k = 0; k < 2; k++) {
            height[k] += row[k];
            vector size = ABS(height[k]);
            high[k] = MAX(high[k], height[k]);
            low[k] = MIN(low[k], height[k]);
            normal[k] = MAX(normal[k], size * precisions[i]);
            area[k] += size;
            square[k] += size * size;
          }
        }
        for (int k = 0; k < 2; k++) {
          vector found[5] = {MAX(high[k], -low[k]), normal[k], high[k] - low[k], area[k], square[k]};
          for (int s = 0; s < 5; s++) out[2 * ((j * 5 + s) * n_blocks + b) + k] = found[s];
        }
      }
}
