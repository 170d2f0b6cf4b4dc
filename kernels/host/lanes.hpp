// Sixteen floats, in vectors of the widest instruction set that this file is being compiled for.
#pragma once
#include "common/kernel.cuh"

#if defined(LANES_AVX512) || defined(LANES_AVX2) || defined(LANES_SSE2)
#include <immintrin.h>
#elif defined(LANES_NEON)
#include <arm_neon.h>
#endif

// Each instruction set must keep its own copy of all that uses this type.
namespace {

#if defined(LANES_AVX512)

constexpr int VECTOR = 16;
using Vector = __m512;
DEVICE Vector splat_vector(float x) { return _mm512_set1_ps(x); }
DEVICE Vector load_vector(const float* from) { return _mm512_loadu_ps(from); }
DEVICE void store(float* to, Vector a) { _mm512_storeu_ps(to, a); }
DEVICE Vector subtract(Vector a, Vector b) { return _mm512_sub_ps(a, b); }
DEVICE Vector multiply_add(Vector a, Vector b, Vector c) { return _mm512_fmadd_ps(a, b, c); }
DEVICE Vector minimum(Vector a, Vector b) { return _mm512_min_ps(a, b); }
DEVICE Vector maximum(Vector a, Vector b) { return _mm512_max_ps(a, b); }
DEVICE u32 at_most(Vector a, Vector b) { return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ); }
DEVICE Vector with_tag(Vector a, u32 keep, u32 tag) {
  return _mm512_castsi512_ps(_mm512_ternarylogic_epi32(_mm512_castps_si512(a), _mm512_set1_epi32(int(keep)),
                                                       _mm512_set1_epi32(int(tag)), 0xea));
}

#elif defined(LANES_AVX2)

constexpr int VECTOR = 8;
using Vector = __m256;
DEVICE Vector splat_vector(float x) { return _mm256_set1_ps(x); }
DEVICE Vector load_vector(const float* from) { return _mm256_loadu_ps(from); }
DEVICE void store(float* to, Vector a) { _mm256_storeu_ps(to, a); }
DEVICE Vector subtract(Vector a, Vector b) { return _mm256_sub_ps(a, b); }
DEVICE Vector multiply_add(Vector a, Vector b, Vector c) { return _mm256_fmadd_ps(a, b, c); }
DEVICE Vector minimum(Vector a, Vector b) { return _mm256_min_ps(a, b); }
DEVICE Vector maximum(Vector a, Vector b) { return _mm256_max_ps(a, b); }
DEVICE u32 at_most(Vector a, Vector b) { return u32(_mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LE_OQ))); }
DEVICE Vector with_tag(Vector a, u32 keep, u32 tag) {
  const __m256i kept = _mm256_and_si256(_mm256_castps_si256(a), _mm256_set1_epi32(int(keep)));
  return _mm256_castsi256_ps(_mm256_or_si256(kept, _mm256_set1_epi32(int(tag))));
}

#elif defined(LANES_SSE2)

constexpr int VECTOR = 4;
using Vector = __m128;
DEVICE Vector splat_vector(float x) { return _mm_set1_ps(x); }
DEVICE Vector load_vector(const float* from) { return _mm_loadu_ps(from); }
DEVICE void store(float* to, Vector a) { _mm_storeu_ps(to, a); }
DEVICE Vector subtract(Vector a, Vector b) { return _mm_sub_ps(a, b); }
DEVICE Vector multiply_add(Vector a, Vector b, Vector c) { return _mm_add_ps(_mm_mul_ps(a, b), c); }
DEVICE Vector minimum(Vector a, Vector b) { return _mm_min_ps(a, b); }
DEVICE Vector maximum(Vector a, Vector b) { return _mm_max_ps(a, b); }
DEVICE u32 at_most(Vector a, Vector b) { return u32(_mm_movemask_ps(_mm_cmple_ps(a, b))); }
DEVICE Vector with_tag(Vector a, u32 keep, u32 tag) {
  const __m128i kept = _mm_and_si128(_mm_castps_si128(a), _mm_set1_epi32(int(keep)));
  return _mm_castsi128_ps(_mm_or_si128(kept, _mm_set1_epi32(int(tag))));
}

#elif defined(LANES_NEON)

constexpr int VECTOR = 4;
using Vector = float32x4_t;
DEVICE Vector splat_vector(float x) { return vdupq_n_f32(x); }
DEVICE Vector load_vector(const float* from) { return vld1q_f32(from); }
DEVICE void store(float* to, Vector a) { vst1q_f32(to, a); }
DEVICE Vector subtract(Vector a, Vector b) { return vsubq_f32(a, b); }
DEVICE Vector multiply_add(Vector a, Vector b, Vector c) { return vfmaq_f32(c, a, b); }
DEVICE Vector minimum(Vector a, Vector b) { return vminq_f32(a, b); }
DEVICE Vector maximum(Vector a, Vector b) { return vmaxq_f32(a, b); }
DEVICE u32 at_most(Vector a, Vector b) {
  const u32 weights[VECTOR] = {1, 2, 4, 8};
  return vaddvq_u32(vandq_u32(vcleq_f32(a, b), vld1q_u32(weights)));
}
DEVICE Vector with_tag(Vector a, u32 keep, u32 tag) {
  return vreinterpretq_f32_u32(vbslq_u32(vdupq_n_u32(keep), vreinterpretq_u32_f32(a), vdupq_n_u32(tag)));
}

#else

constexpr int VECTOR = 1;
using Vector = float;
DEVICE Vector splat_vector(float x) { return x; }
DEVICE Vector load_vector(const float* from) { return *from; }
DEVICE void store(float* to, Vector a) { *to = a; }
DEVICE Vector subtract(Vector a, Vector b) { return a - b; }
DEVICE Vector multiply_add(Vector a, Vector b, Vector c) { return a * b + c; }
DEVICE Vector minimum(Vector a, Vector b) { return lesser(a, b); }
DEVICE Vector maximum(Vector a, Vector b) { return greater(a, b); }
DEVICE u32 at_most(Vector a, Vector b) { return a <= b; }
DEVICE Vector with_tag(Vector a, u32 keep, u32 tag) {
  u32 bits;
  std::memcpy(&bits, &a, sizeof bits);
  bits = (bits & keep) | tag;
  std::memcpy(&a, &bits, sizeof bits);
  return a;
}

#endif

// A whole leaf, in as many vectors as that takes. They share the cost of walking the tree.
constexpr int LANES = 16, PARTS = LANES / VECTOR;

struct Lanes {
  Vector part[PARTS];
};

template <class Make> DEVICE Lanes each_part(Make make) {
  Lanes made;
  UNROLL_FEW
  for (int i = 0; i < PARTS; ++i) made.part[i] = make(i);
  return made;
}

DEVICE Lanes splat(float x) {
  return each_part([&](int) { return splat_vector(x); });
}
DEVICE Lanes load(const float* from) {
  return each_part([&](int i) { return load_vector(from + i * VECTOR); });
}
DEVICE void store(float* to, Lanes a) {
  UNROLL_FEW
  for (int i = 0; i < PARTS; ++i) store(to + i * VECTOR, a.part[i]);
}
DEVICE Lanes subtract(Lanes a, Lanes b) {
  return each_part([&](int i) { return subtract(a.part[i], b.part[i]); });
}
DEVICE Lanes multiply_add(Lanes a, Lanes b, Lanes c) {
  return each_part([&](int i) { return multiply_add(a.part[i], b.part[i], c.part[i]); });
}
DEVICE Lanes minimum(Lanes a, Lanes b) {
  return each_part([&](int i) { return minimum(a.part[i], b.part[i]); });
}
DEVICE Lanes maximum(Lanes a, Lanes b) {
  return each_part([&](int i) { return maximum(a.part[i], b.part[i]); });
}
DEVICE Lanes with_tag(Lanes a, u32 keep, u32 tag) {
  return each_part([&](int i) { return with_tag(a.part[i], keep, tag); });
}
DEVICE u32 at_most(Lanes a, Lanes b) {
  u32 mask = 0;
  UNROLL_FEW
  for (int i = 0; i < PARTS; ++i) mask |= at_most(a.part[i], b.part[i]) << i * VECTOR;
  return mask;
}

constexpr u32 ALL_LANES = (1u << LANES) - 1;

// out = (values - centres) * scale, rounded to float32, which may give an infinity.
template <int N> DEVICE void narrow_values(const double* values, const double* centres, double scale, float* out) {
  for (int i = 0; i < N; ++i) out[i] = float((values[i] - centres[i]) * scale);
}

#if defined(LANES_AVX512) || defined(LANES_AVX2)
template <> DEVICE void narrow_values<4>(const double* values, const double* centres, double scale, float* out) {
  const __m256d offsets = _mm256_sub_pd(_mm256_loadu_pd(values), _mm256_loadu_pd(centres));
  _mm_storeu_ps(out, _mm256_cvtpd_ps(_mm256_mul_pd(offsets, _mm256_set1_pd(scale))));
}

template <> DEVICE void narrow_values<8>(const double* values, const double* centres, double scale, float* out) {
#ifdef LANES_AVX512
  const __m512d offsets = _mm512_sub_pd(_mm512_loadu_pd(values), _mm512_loadu_pd(centres));
  _mm256_storeu_ps(out, _mm512_cvtpd_ps(_mm512_mul_pd(offsets, _mm512_set1_pd(scale))));
#else
  for (int i = 0; i < 8; i += 4) narrow_values<4>(values + i, centres + i, scale, out + i);
#endif
}
#endif

}  // namespace
