"""An L-shaped room with a pillar, for the tests of floor plans."""

from tests.rig import ap, make_bench

OUTLINE = "[[0, 0], [9, 0], [9, 4], [5, 4], [5, 8], [0, 8]]"
ROOM = f"room={{ outline_m={OUTLINE}, walls='concrete' }}"
PILLAR = "room.obstacle=[{ name='pillar', outline_m=[[2.8, 1.8], [3.2, 1.8], [3.2, 2.2], [2.8, 2.2]] }]"
DOOR = "room.door=[{ name='way in', from_m=[1, 0], to_m=[1.9, 0] }]"
APS = [ap("tx0", [0.5, 2, 1.5], 0, 2), ap("rx0", [8.5, 2, 1.5], 180, 2), ap("rx1", [2, 7.5, 1.5], 270, 2)]


def l_shaped(*overrides, aps=APS):
    area = "area={ x_m=[0.5, 8.5], y_m=[0.5, 7.5], target_height_m=1.2 }"
    return make_bench(aps, area, ROOM, *overrides, carrier_hz=5.8e9, cpi_s=0.16, rate_hz=8e5)
