"""The reader of IR sees what LLVM's own parser sees, and lays out types as LLVM does."""

from pathlib import Path

import llvmlite.binding as llvm
import pytest

from dynamo_engine.source.ir import Module
from support.source_programs import TARGETS, ir_of, preprocessed

EXAMPLES = sorted((Path(__file__).parents[2] / "example_suite").glob("*/*.c"))[::6]
RECORDS = """
typedef int four __attribute__((vector_size(16)));
struct mixed { char c; double d; short s; long long l; long double e; void *p; float f; } a;
struct __attribute__((packed)) tight { char c; int i; struct mixed m[2]; } b;
struct wide { char c; four v; _Bool flag; } c;
"""


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_blocks_and_instructions_are_those_that_llvm_reads(path):
    text = ir_of(preprocessed(path, "x86_64"))
    ours, theirs = Module(text, "x86_64"), llvm.parse_assembly(text, llvm.create_context())
    theirs.verify()
    defined = [function for function in theirs.functions if not function.is_declaration]
    assert defined
    assert [function.name for function in defined] == list(ours.bodies)
    for function in defined:
        blocks = ours.bodies[function.name].blocks
        assert [block.name for block in function.blocks] == list(blocks)
        for block in function.blocks:
            expected = [step.opcode for step in block.instructions]
            assert [step.opcode for step in blocks[block.name]] == expected


@pytest.mark.parametrize("target", TARGETS)
def test_structures_are_laid_out_as_llvm_lays_them_out(target):
    text = ir_of(RECORDS, target)
    ours, theirs = Module(text, target), llvm.parse_assembly(text, llvm.create_context())
    layout = llvm.create_target_data(theirs.data_layout)
    records = list(theirs.struct_types)
    assert len(records) == 3
    for record in records:
        kind = ours.named_type(f"%{record.name}")
        assert kind.size == layout.get_abi_size(record)
        offsets = [layout.get_element_offset(record, at) for at in range(len(kind.members))]
        assert list(kind.offsets) == offsets
