"""Vector and float idioms yield the very terms that the scalar C operation does."""

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph.model import Assign, Load, Store
from dynamo_engine.machine.x86 import registers as r
from dynamo_engine.machine.x86.single import lift_instruction
from dynamo_engine.terms import floats as f
from support.cpu.forms import assemble
from support.cpu.native import require_native_tools

# Lanes of xmm0 to xmm3. Memory is one cell for each displacement.
A, B, C, D = ([t.symbol(f"{name}{n}", 32) for n in range(4)] for name in "abcd")
a, b = A[0], B[0]


def run(program):
    require_native_tools()
    lines = program.split("; ")
    codes, cells, depth = assemble(64, lines), {}, 0
    state = {r.XMM[n]: t.join_lanes(lanes) for n, lanes in enumerate((A, B, C, D))}
    state[r.X87_CONTROL] = t.const(r.X87_DEFAULT_CONTROL, 16)
    for line in lines:
        lifted = lift_instruction(codes[line], 64, depth)
        depth = lifted.x87_depth
        for step in lifted.statements:
            if isinstance(step, Assign):
                values = [t.substitute(value, state) for value in step.values]
                state.update(zip(step.targets, values, strict=True))
            elif isinstance(step, Store):
                cells[step.address] = t.substitute(step.value, state)
            elif isinstance(step, Load):
                state[step.target] = cells[step.address]
    return state


def truth(condition):
    return t.zext(condition, 8)


ON_X87 = "movss [rsi], xmm1; fld dword ptr [rsi]; movss [rsi], xmm0; fld dword ptr [rsi]; "
SCALARS = {
    "comiss xmm0, xmm1; seta al": lambda: truth(f.flt(b, a)),
    "comiss xmm0, xmm1; setae al": lambda: truth(f.fle(b, a)),
    "comiss xmm0, xmm1; setbe al": lambda: truth(~f.flt(b, a)),
    "ucomiss xmm0, xmm0; setp al": lambda: truth(f.is_nan(a)),
    "ucomiss xmm0, xmm1; setnp al; sete cl; and al, cl": lambda: truth(f.feq(a, b)),
    "ucomiss xmm0, xmm1; setp al; setne cl; or al, cl": lambda: truth(~f.feq(a, b)),
    "cmpeqss xmm0, xmm1; movd eax, xmm0; and eax, 1": lambda: truth(f.feq(a, b)),
    ON_X87 + "fcomip st, st(1); seta al": lambda: truth(f.flt(b, a)),
    ON_X87 + "fmulp; fstp dword ptr [rsi]; mov eax, [rsi]": lambda: f.fmul(a, b),
    ON_X87 + "fnstcw [rdi]; movzx ecx, word ptr [rdi]; or ch, 12; mov [rdi+2], cx; "
    "fldcw [rdi+2]; fistp dword ptr [rsi]; fldcw [rdi]; mov eax, [rsi]": lambda: f.to_signed(a, 32),
    "movdqa xmm1, xmm0; psrldq xmm1, 8; paddd xmm0, xmm1; pshufd xmm1, xmm0, 1; "
    "paddd xmm0, xmm1; movd eax, xmm0": lambda: A[0] + A[1] + A[2] + A[3],
}
SELECT = "pand xmm2, xmm0; pandn xmm0, xmm3; por xmm0, xmm2"
LANES = {
    "pcmpgtd xmm0, xmm1; " + SELECT: lambda a, b, c, d: t.ite(t.slt(b, a), c, d),
    "cmpltps xmm0, xmm1; " + SELECT: lambda a, b, c, d: t.ite(f.flt(a, b), c, d),
    "pcmpeqd xmm0, xmm1; pblendvb xmm2, xmm3; movdqa xmm0, xmm2": lambda a, b, c, d: t.ite(
        t.eq(a, b), d, c
    ),
    "paddd xmm3, xmm1; pmulld xmm2, xmm1; pcmpeqd xmm0, xmm1; pblendvb xmm2, xmm3; "
    "movdqa xmm0, xmm2": lambda a, b, c, d: t.ite(t.eq(a, b), d + b, c * b),
    "cmpleps xmm0, xmm1; blendvps xmm2, xmm3; movaps xmm0, xmm2": lambda a, b, c, d: t.ite(
        f.fle(a, b), d, c
    ),
    "movdqa xmm3, xmm2; paddd xmm3, xmm1; pcmpgtd xmm0, xmm1; pblendvb xmm2, xmm3; "
    "movdqa xmm0, xmm2": lambda a, b, c, d: t.ite(t.slt(b, a), c + b, c),
    "pcmpgtd xmm0, xmm1; pxor xmm1, xmm1; pcmpeqd xmm0, xmm1; " + SELECT: (
        lambda a, b, c, d: t.ite(t.sle(a, b), c, d)
    ),
    "pcmpgtd xmm0, xmm1; packssdw xmm0, xmm0; punpcklwd xmm0, xmm0; " + SELECT: (
        lambda a, b, c, d: t.ite(t.slt(b, a), c, d)
    ),
    "pcmpgtd xmm0, xmm1; psubd xmm2, xmm0; movdqa xmm0, xmm2": (
        lambda a, b, c, d: c + t.zext(t.slt(b, a), 32)
    ),
    "pslld xmm0, 16; psrld xmm0, 16; packusdw xmm0, xmm0; pmovsxwd xmm0, xmm0": (
        lambda a, b, c, d: t.sext(t.extract(a, 0, 16), 32)
    ),
    "pslld xmm0, 16; psrad xmm0, 16; packssdw xmm0, xmm0; pmovzxwd xmm0, xmm0": (
        lambda a, b, c, d: a & 0xFFFF
    ),
    "pabsd xmm0, xmm0": lambda a, b, c, d: t.ite(t.slt(a, 0), -a, a),
    "minps xmm0, xmm1": lambda a, b, c, d: t.ite(f.flt(a, b), a, b),
    "pmaxsd xmm0, xmm1": lambda a, b, c, d: t.ite(t.slt(b, a), a, b),
    "pcmpeqd xmm1, xmm1; pslld xmm1, 31; xorps xmm0, xmm1; mulps xmm0, xmm2": (
        lambda a, b, c, d: f.fneg(f.fmul(a, c))
    ),
    "pcmpeqd xmm1, xmm1; psrld xmm1, 1; andps xmm0, xmm1": lambda a, b, c, d: f.fabs(a),
    "pshufd xmm2, xmm0, 0xf5; pshufd xmm3, xmm1, 0xf5; pmuludq xmm0, xmm1; pmuludq xmm2, xmm3; "
    "pshufd xmm0, xmm0, 8; pshufd xmm2, xmm2, 8; punpckldq xmm0, xmm2": lambda a, b, c, d: a * b,
    "mov eax, 0x03020100; movd xmm1, eax; "
    "pshufd xmm1, xmm1, 0; pshufb xmm3, xmm1; paddd xmm0, xmm3": lambda a, b, c, d: a + D[0],
}


@pytest.mark.parametrize("program", SCALARS)
def test_an_idiom_leaves_the_term_of_the_c_operator_in_rax(program):
    expected = SCALARS[program]()
    assert t.extract(run(program)[r.GENERAL[64][r.AX]], 0, expected.width) is expected


@pytest.mark.parametrize("program", LANES)
def test_an_idiom_leaves_the_scalar_term_in_each_lane(program):
    assert t.lanes(run(program)[r.XMM[0]], 32) == list(map(LANES[program], A, B, C, D))
