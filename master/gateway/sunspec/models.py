"""The points of SunSpec's models 1 and 802 to 805, in the order of their registers, after each model's ID and L."""

from typing import NamedTuple

from master.gateway.sunspec.points import BITS, ENUM, PAD, S16, SCALE, TEXT_8, TEXT_16, U16, U32, Point, points


class Model(NamedTuple):
    id: int
    fixed: tuple[Point, ...]
    repeated: tuple[Point, ...] = ()


COMMON = Model(
    1,
    fixed=(
        *points(TEXT_16, "Mn Md"),
        *points(TEXT_8, "Opt Vr"),
        *points(TEXT_16, "SN"),
        *points(U16, "DA"),
        *points(PAD, "Pad"),
    ),
)

BATTERY = Model(
    802,
    fixed=(
        *points(U16, "AHRtg", "AHRtg_SF"),
        *points(U16, "WHRtg", "WHRtg_SF"),
        *points(U16, "WChaRteMax WDisChaRteMax", "WChaDisChaMax_SF"),
        *points(U16, "DisChaRte", "DisChaRte_SF"),
        *points(U16, "SoCMax SoCMin SocRsvMax SoCRsvMin SoC", "SoC_SF"),
        *points(U16, "DoD", "DoD_SF"),
        *points(U16, "SoH", "SoH_SF"),
        *points(U32, "NCyc"),
        *points(ENUM, "ChaSt LocRemCtl"),
        *points(U16, "Hb CtrlHb AlmRst"),
        *points(ENUM, "Typ State StateVnd"),
        *points(U32, "WarrDt"),
        *points(BITS, "Evt1 Evt2 EvtVnd1 EvtVnd2"),
        *points(U16, "V VMax VMin", "V_SF"),
        *points(U16, "CellVMax", "CellV_SF"),
        *points(U16, "CellVMaxStr CellVMaxMod"),
        *points(U16, "CellVMin", "CellV_SF"),
        *points(U16, "CellVMinStr CellVMinMod"),
        *points(U16, "CellVAvg", "CellV_SF"),
        *points(S16, "A", "A_SF"),
        *points(U16, "AChaMax ADisChaMax", "AMax_SF"),
        *points(S16, "W", "W_SF"),
        *points(ENUM, "ReqInvState"),
        *points(S16, "ReqW", "W_SF"),
        *points(ENUM, "SetOp SetInvState"),
        *points(SCALE, "AHRtg_SF WHRtg_SF WChaDisChaMax_SF DisChaRte_SF SoC_SF DoD_SF SoH_SF"),
        *points(SCALE, "V_SF CellV_SF A_SF AMax_SF W_SF"),
    ),
)

BANK = Model(
    803,
    fixed=(
        *points(U16, "NStr NStrCon"),
        *points(S16, "ModTmpMax", "ModTmp_SF"),
        *points(U16, "ModTmpMaxStr ModTmpMaxMod"),
        *points(S16, "ModTmpMin", "ModTmp_SF"),
        *points(U16, "ModTmpMinStr ModTmpMinMod"),
        *points(S16, "ModTmpAvg", "ModTmp_SF"),
        *points(U16, "StrVMax", "V_SF"),
        *points(U16, "StrVMaxStr"),
        *points(U16, "StrVMin", "V_SF"),
        *points(U16, "StrVMinStr"),
        *points(U16, "StrVAvg", "V_SF"),
        *points(S16, "StrAMax", "A_SF"),
        *points(U16, "StrAMaxStr"),
        *points(S16, "StrAMin", "A_SF"),
        *points(U16, "StrAMinStr"),
        *points(S16, "StrAAvg", "A_SF"),
        *points(U16, "NCellBal"),
        *points(SCALE, "CellV_SF ModTmp_SF A_SF SoH_SF SoC_SF V_SF"),
    ),
    repeated=(
        *points(U16, "StrNMod"),
        *points(BITS, "StrSt"),
        *points(ENUM, "StrConFail"),
        *points(U16, "StrSoC", "SoC_SF"),
        *points(U16, "StrSoH", "SoH_SF"),
        *points(S16, "StrA", "A_SF"),
        *points(U16, "StrCellVMax", "CellV_SF"),
        *points(U16, "StrCellVMaxMod"),
        *points(U16, "StrCellVMin", "CellV_SF"),
        *points(U16, "StrCellVMinMod"),
        *points(U16, "StrCellVAvg", "CellV_SF"),
        *points(S16, "StrModTmpMax", "ModTmp_SF"),
        *points(U16, "StrModTmpMaxMod"),
        *points(S16, "StrModTmpMin", "ModTmp_SF"),
        *points(U16, "StrModTmpMinMod"),
        *points(S16, "StrModTmpAvg", "ModTmp_SF"),
        *points(ENUM, "StrDisRsn"),
        *points(BITS, "StrConSt StrEvt1 StrEvt2 StrEvtVnd1 StrEvtVnd2"),
        *points(ENUM, "StrSetEna StrSetCon"),
        *points(PAD, "Pad1 Pad2"),
    ),
)

STRING = Model(
    804,
    fixed=(
        *points(U16, "Idx NMod"),
        *points(BITS, "St"),
        *points(ENUM, "ConFail"),
        *points(U16, "NCellBal"),
        *points(U16, "SoC", "SoC_SF"),
        *points(U16, "DoD", "DoD_SF"),
        *points(U32, "NCyc"),
        *points(U16, "SoH", "SoH_SF"),
        *points(S16, "A", "A_SF"),
        *points(U16, "V", "V_SF"),
        *points(U16, "CellVMax", "CellV_SF"),
        *points(U16, "CellVMaxMod"),
        *points(U16, "CellVMin", "CellV_SF"),
        *points(U16, "CellVMinMod"),
        *points(U16, "CellVAvg", "CellV_SF"),
        *points(S16, "ModTmpMax", "ModTmp_SF"),
        *points(U16, "ModTmpMaxMod"),
        *points(S16, "ModTmpMin", "ModTmp_SF"),
        *points(U16, "ModTmpMinMod"),
        *points(S16, "ModTmpAvg", "ModTmp_SF"),
        *points(PAD, "Pad1"),
        *points(BITS, "ConSt Evt1 Evt2 EvtVnd1 EvtVnd2"),
        *points(ENUM, "SetEna SetCon"),
        *points(SCALE, "SoC_SF SoH_SF DoD_SF A_SF V_SF CellV_SF ModTmp_SF"),
        *points(PAD, "Pad2 Pad3 Pad4"),
    ),
    repeated=(
        *points(U16, "ModNCell"),
        *points(U16, "ModSoC", "SoC_SF"),
        *points(U16, "ModSoH", "SoH_SF"),
        *points(U16, "ModCellVMax", "CellV_SF"),
        *points(U16, "ModCellVMaxCell"),
        *points(U16, "ModCellVMin", "CellV_SF"),
        *points(U16, "ModCellVMinCell"),
        *points(U16, "ModCellVAvg", "CellV_SF"),
        *points(S16, "ModCellTmpMax", "ModTmp_SF"),
        *points(U16, "ModCellTmpMaxCell"),
        *points(S16, "ModCellTmpMin", "ModTmp_SF"),
        *points(U16, "ModCellTmpMinCell"),
        *points(S16, "ModCellTmpAvg", "ModTmp_SF"),
        *points(PAD, "Pad5 Pad6 Pad7"),
    ),
)

MODULE = Model(
    805,
    fixed=(
        *points(U16, "StrIdx ModIdx NCell"),
        *points(U16, "SoC", "SoC_SF"),
        *points(U16, "DoD", "DoD_SF"),
        *points(U16, "SoH", "SoH_SF"),
        *points(U32, "NCyc"),
        *points(U16, "V", "V_SF"),
        *points(U16, "CellVMax", "CellV_SF"),
        *points(U16, "CellVMaxCell"),
        *points(U16, "CellVMin", "CellV_SF"),
        *points(U16, "CellVMinCell"),
        *points(U16, "CellVAvg", "CellV_SF"),
        *points(S16, "CellTmpMax", "Tmp_SF"),
        *points(U16, "CellTmpMaxCell"),
        *points(S16, "CellTmpMin", "Tmp_SF"),
        *points(U16, "CellTmpMinCell"),
        *points(S16, "CellTmpAvg", "Tmp_SF"),
        *points(U16, "NCellBal"),
        *points(TEXT_16, "SN"),
        *points(SCALE, "SoC_SF SoH_SF DoD_SF V_SF CellV_SF Tmp_SF"),
    ),
    repeated=(
        *points(U16, "CellV", "CellV_SF"),
        *points(S16, "CellTmp", "Tmp_SF"),
        *points(BITS, "CellSt"),
    ),
)
