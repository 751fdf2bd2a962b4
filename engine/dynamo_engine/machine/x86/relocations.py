"""The relocation types of the two System V processor supplements."""

from __future__ import annotations

from typing import Literal, NamedTuple

# The quantity that a relocation is about, for a symbol S:
#   address: S itself                   got: the global offset table
#   slot: a GOT slot that holds S       thread slot: one that holds S less the thread pointer
#   descriptor, module descriptor: what __tls_get_addr turns into S, or into its module's block
Subject = Literal["address", "got", "slot", "thread slot", "descriptor", "module descriptor"]
# What is subtracted from it. "place" is the address of the relocated bytes.
Origin = Literal["", "place", "got", "thread", "module"]


class Formula(NamedTuple):
    """The field gets subject + addend - origin."""

    name: str
    size: int
    subject: Subject = "address"
    origin: Origin = ""
    is_signed: bool = True


FORMULAS = {
    64: {
        1: Formula("64", 8),
        2: Formula("PC32", 4, origin="place"),
        4: Formula("PLT32", 4, origin="place"),
        9: Formula("GOTPCREL", 4, "slot", "place"),
        10: Formula("32", 4, is_signed=False),
        11: Formula("32S", 4),
        17: Formula("DTPOFF64", 8, origin="module"),
        18: Formula("TPOFF64", 8, origin="thread"),
        19: Formula("TLSGD", 4, "descriptor", "place"),
        20: Formula("TLSLD", 4, "module descriptor", "place"),
        21: Formula("DTPOFF32", 4, origin="module"),
        22: Formula("GOTTPOFF", 4, "thread slot", "place"),
        23: Formula("TPOFF32", 4, origin="thread"),
        24: Formula("PC64", 8, origin="place"),
        25: Formula("GOTOFF64", 8, origin="got"),
        26: Formula("GOTPC32", 4, "got", "place"),
        29: Formula("GOTPC64", 8, "got", "place"),
        31: Formula("PLTOFF64", 8, origin="got"),
        41: Formula("GOTPCRELX", 4, "slot", "place"),
        42: Formula("REX_GOTPCRELX", 4, "slot", "place"),
    },
    32: {
        1: Formula("32", 4),
        2: Formula("PC32", 4, origin="place"),
        3: Formula("GOT32", 4, "slot", "got"),
        4: Formula("PLT32", 4, origin="place"),
        9: Formula("GOTOFF", 4, origin="got"),
        10: Formula("GOTPC", 4, "got", "place"),
        15: Formula("TLS_IE", 4, "thread slot"),
        16: Formula("TLS_GOTIE", 4, "thread slot", "got"),
        17: Formula("TLS_LE", 4, origin="thread"),
        18: Formula("TLS_GD", 4, "descriptor", "got"),
        19: Formula("TLS_LDM", 4, "module descriptor", "got"),
        32: Formula("TLS_LDO_32", 4, origin="module"),
        43: Formula("GOT32X", 4, "slot", "got"),
    },
}
