"""Lifted graphs compute what the processor computes for the same C."""

import random
import subprocess

import pytest

from dynamo_engine.graph.interpret_values import Failed
from support.native import needs_compiler, needs_to_run
from support.source_programs import TARGETS, Run, module_of

PRELUDE = """
typedef unsigned long long u64; typedef long long i64; typedef unsigned u32;
typedef int v4i __attribute__((vector_size(16)));
typedef unsigned v4u __attribute__((vector_size(16)));
typedef unsigned char v16 __attribute__((vector_size(16)));
typedef float v4f __attribute__((vector_size(16)));
struct bits { int a : 3; unsigned b : 9; int c : 17; _Bool d : 1; };
struct mixed { char c; short s; double d; int tail[3]; };
struct __attribute__((packed)) tight { char c; int i; i64 l; };
struct small { short x; char y; };
union pun { u64 whole; u32 half[2]; unsigned char byte[8]; double d; float f[2]; };
static double real(u64 x) { union pun p = {x}; return p.d; }
static float single(u64 x) { union pun p = {x}; return p.f[0]; }
static u64 bits(double d) { union pun p; p.d = d; return d != d ? 1 : p.whole; }
static struct mixed bump(struct mixed m, int by) { m.s ^= by; m.tail[2] = by; return m; }
static struct small swap(struct small s) { return (struct small){s.y, s.x}; }
static void divide(u32 n, u32 d, u32 *q, u32 *r) { *q = n / (d | 1); if (r) *r = n % (d | 1); }
static u32 gcd(u32 a, u32 b) { return b ? gcd(b, a % b) : a; }
static u32 twice(u32 x) { return 2 * x; }
static u32 scratch(u32 n) { char *p = __builtin_alloca(n + 1); p[n] = n; return p[n]; }
static u64 total(int n, double first, ...) {
  __builtin_va_list list, again; u64 sum = first;
  __builtin_va_start(list, first);
  __builtin_va_copy(again, list);
  while (n--) {
    sum = sum * 3 + __builtin_va_arg(list, u64);
    sum += (int)__builtin_va_arg(list, double);
  }
  sum += __builtin_va_arg(list, struct small).x + __builtin_va_arg(again, u64);
  __builtin_va_end(list);
  return sum;
}
static const struct { const char *name; u32 (*f)(u32); i64 k; } table[] = {
  {"first", twice, -5}, {"second" + 2, scratch, 1LL << 40}};
static __thread u32 per_thread = 7;
"""

# The body of `u64 f(u64 a, u64 b)`.
BODIES = {
    "signed_arithmetic": "int x = a, y = b; return (x + y) ^ (x - y) ^ (x / 7 * (y % 5));",
    "division": "return (i64)a / (i64)b + (i64)a % (i64)b + a / b * 3 + (u32)a % (u32)b;",
    "shifts": "return (a << (b & 63)) ^ ((i64)a >> (b & 63)) ^ ((u32)a >> (b & 31));",
    "comparisons": "return (a < b) + 2 * ((i64)a <= (i64)b) + 4 * ((int)a > (int)b)"
    " + 8 * ((u32)a >= (u32)b) + 16 * (a > b && a != 1) + 32 * ((i64)a >= 0 || !b);",
    "narrowing": "return (signed char)a * (unsigned short)b + (_Bool)(a & b);",
    "bit_fields": "struct bits s = {a, b, a >> 9, b & 2}; s.b++; s.c ^= s.a;"
    " return s.a + s.b * 8 + s.c * 4096LL + s.d;",
    "union_pieces": "union pun p = {a}; p.byte[2] = b; p.half[1] += p.byte[1]; return p.whole;",
    "union_in_memory": "union pun p = {a}; p.byte[b & 7] = 9; return p.whole;",
    "packed": "struct tight t = {1, a, b}; return t.l + t.i + sizeof t;",
    "by_value": "struct mixed m = {1, a, 2.5, {4, 5, 6}}, n = bump(m, b);"
    " return m.s + n.s * 3 + m.tail[2] + (u32)n.tail[2] + n.tail[1] + (int)n.d;",
    "in_registers": "struct small s = swap((struct small){a, b}); return s.x * 1000 + s.y;",
    "overlapping_move": "union pun p = {a}; __builtin_memmove(p.byte + 1, p.byte, 5);"
    " __builtin_memset(p.byte + 6, b, 2); return p.whole;",
    "out_parameters": "u32 q, r; divide(a, b, &q, &r); divide(q, r, &q, 0); return q ^ r << 9;",
    "chosen_pointer": "u64 x = 1, y = 2, *p = a & 1 ? &x : &y, **q = &p; **q = b; return x - y;",
    "through_integer": "u64 x = a; *(u64 *)((unsigned long)&x ^ 0) += b; return x;",
    "recursion": "return gcd(a, b);",
    "switch": "switch (a & 15) { case 0: b++; case 3: b *= 3; break; case 5 ... 9: return 4;"
    " default: b = ~b; } return b;",
    "loops": "u32 v[6], *p; for (int i = 0; i < 6; i++) v[i] = a >> i; p = v + 6;"
    " do b = b * 3 + *--p; while (p != v); return b + (&v[a % 6] - v);",
    "computed_goto": "static void *to[] = {&&one, &&two}; goto *to[a & 1];"
    " one: b += 5; two: return b;",
    "arrays_of_variable_length": "u64 s = 0; for (int n = 1; n <= (a & 3) + 1; n++) {"
    " u32 m[n][n + 1]; m[n - 1][n] = b; s += m[n - 1][n] + sizeof m; } return s + scratch(b & 31);",
    "variadic": "return total(7, 2.0, a, 1.0, b, 2.0, a, 3.0, b, 4.0, a, 5.0, b, 6.0, a, 7.0,"
    " (struct small){a, b});",
    "tables": "return table[a & 1].name[b & 3] + table[a & 1].f(b & 7) + table[b & 1].k;",
    "thread_local": "per_thread = a; return per_thread + b;",
    "bit_counts": "return __builtin_popcountll(a) + 100 * __builtin_clz(a | 2) + 10000 *"
    " __builtin_ctzll(b | 64) + 1000000 * __builtin_ffs(b) + (u64)__builtin_clrsb(a) * 100000000"
    " + ((u64)__builtin_parity(b) << 50);",
    "byte_swap": "return __builtin_bswap64(a) + __builtin_bswap16(b) + __builtin_abs((short)b);",
    "overflow": "int i; u64 u; short s; return __builtin_add_overflow((int)a, (int)b, &i)"
    " + 2 * __builtin_mul_overflow(a, b, &u) + 4 * __builtin_sub_overflow((u32)a, (int)b, &s)"
    " + 8 * __builtin_mul_overflow((int)a, (int)b, &i) + 16 * (i + u + s);",
    "barrier": 'u32 x = a; __asm__("" : "+r"(x) :: "memory"); __asm__("" : "+g"(x));'
    " return __builtin_expect(x & 255, 1);",
    "vectors": "v4u x = {a, b, a >> 32, b >> 32}, y = x * 3 + (x >> 5); y[b & 3] = 1;"
    " v4i less = (v4i)x < (v4i)y; y = __builtin_shufflevector(x, y, 7, 0, 5, 2) ^ (v4u)less;"
    " v16 z = (v16)y + (v16)x; return z[a & 15] + y[0] + ((u64)y[a & 3] << 20);",
    "float_vectors": "v4f x = {(short)a, (short)b, 1, 2}; x = -x * x + 1; return (i64)x[b & 3];",
    "float_arithmetic": "double x = real(a), y = real(b); return bits(x * y) ^ bits(x / y - -x);",
    "float_comparisons": "double x = real(a), y = real(b); return (x < y) + 2 * (x <= y)"
    " + 4 * (x > y) + 8 * (x >= y) + 16 * (x == y) + 32 * (x != y)"
    " + 64 * __builtin_isunordered(x, y) + 128 * __builtin_islessgreater(x, y);",
    "float_classes": "float x = single(a); long double y = real(b); return !!__builtin_isnan(x)"
    " + 2 * !!__builtin_isinf(x) + 4 * !!__builtin_isfinite(x) + 8 * !!__builtin_isnormal(x)"
    " + 16 * !!__builtin_isnormal(y) + 32 * !!__builtin_isfinite(y) + 64 * !!__builtin_isnan(y);",
    "to_float": "return bits(a) ^ bits((float)(i64)b) ^ bits((u32)a) ^ bits(single(a) + 0.1f);",
    "from_float": "return (u64)real(a) + (i64)(real(b) / 4) + (unsigned char)(double)(b & 255);",
    "rounding": "double x = real(a); return bits(__builtin_floor(x)) ^ bits(__builtin_ceil(x)) * 3"
    " ^ bits(__builtin_trunc(x)) * 5 ^ bits(__builtin_copysign(__builtin_fabs(x), (i64)b));",
    "long_double": "long double x = a; return bits(x * 1.25L / 3 + b);",
    "complex": "_Complex double z = (int)a, w = z; __imag__ z = (int)b; w += z * 2;"
    " return bits(__real__ w) + bits(__imag__ w);",
}
WIDE_BODIES = {
    "wide_integers": "unsigned __int128 p = (unsigned __int128)a * b; __int128 s = (i64)a;"
    " return (p >> 64) + p % (b | 1) + (s * (i64)b >> (b & 127)) + bits(p);",
}

BOUNDARIES = [0, 1, 2, 7, 255, 2**31 - 1, 2**31, 2**32 - 1, 2**63, 2**64 - 1, 2**64 - 9]
FLOATS = [0x3FF8 << 48, 0xC00C << 48, 0x43E0 << 48, 0x7FF0 << 48, 0x7FF8 << 48, 0x7F800000]


def inputs():
    chance = random.Random(1)
    special = [*BOUNDARIES, *FLOATS]
    pairs = [(value, chance.choice(special)) for value in special for _ in range(2)]
    sizes = [(chance.choice((8, 30, 64)), chance.choice((8, 30, 64))) for _ in range(20)]
    return pairs + [(chance.getrandbits(a), chance.getrandbits(b)) for a, b in sizes]


DRIVER = """
int scanf(const char *, ...), printf(const char *, ...);
int main(void) {
  int index; u64 a, b;
  while (scanf("%d %llu %llu", &index, &a, &b) == 3) printf("%llu\\n", all[index](a, b));
}
"""


@pytest.mark.parametrize("inline", [False, True], ids=["calls", "inlined"])
@pytest.mark.parametrize("target", TARGETS)
def test_graphs_agree_with_the_processor(target, inline, tmp_path):
    needs_compiler("gcc")
    needs_to_run(target)
    bodies = BODIES | (WIDE_BODIES if target == "x86_64" else {})
    text = PRELUDE + "".join(
        f"u64 t_{n}(u64 a, u64 b) {{ {body} }}\n" for n, body in bodies.items()
    )
    run, defined = Run(module_of(text, target), inline), {}
    for index, name in enumerate(bodies):
        for a, b in inputs():
            try:
                defined[index, a, b] = (name, a, b, *run.invoke(f"t_{name}", a, b))
            except Failed:
                run.frames.clear()
        assert sum(key[0] == index for key in defined) > 20, f"{name} is too often undefined"

    listing = f"u64 (*all[])(u64, u64) = {{{', '.join(f't_{name}' for name in bodies)}}};"
    flags = ["-m32", "-msse2", "-mfpmath=sse"] if target == "i386" else []
    program = tmp_path / "program"
    command = ["gcc", "-w", *flags, "-xc", "-", "-o", program, "-lm"]
    subprocess.run(command, input=text + listing + DRIVER, text=True, check=True)
    requests = "".join(f"{index} {a} {b}\n" for index, a, b in defined)
    answers = subprocess.run([program], input=requests, text=True, capture_output=True).stdout
    pairs = zip(defined.values(), answers.split(), strict=True)
    assert [(*ours, theirs) for ours, theirs in pairs if ours[-1] != int(theirs)] == []
