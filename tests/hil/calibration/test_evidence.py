"""What start-up concludes from static fields, in rooms that are drawn here as sums of plane waves."""

from contextlib import nullcontext

import numpy as np
import pytest

from hil import HilError, load_bench
from hil.calibration.changes import change_words
from hil.calibration.dead_elements import is_no_fade
from hil.calibration.references import _refuse_reversal
from hil.calibration.views import Views, multipath_variance, phase_error_rad
from hil.sensing.reference import silent_elements

ALL = np.ones(8, bool)


def room(rng, power, links=2, reflections=6):
    """An array of eight with random cables, whose reflections have this power beside each direct path."""
    cables = np.exp(2j * np.pi * rng.random(8))
    waves = np.exp(1j * np.pi * rng.uniform(-0.8, 0.8, (links, 1 + reflections, 1)) * np.arange(8))
    gains = np.sqrt(power / reflections / 2) * (rng.normal(size=(links, reflections, 2)) @ [1, 1j])
    fields = (waves[:, 0] + np.einsum("lr,lrn->ln", gains, waves[:, 1:])) * cables
    return Views(fields, waves[:, 0], np.linalg.norm(fields, axis=1), np.arange(links), np.ones(links)), cables


@pytest.mark.parametrize("power", [0.02, 0.3, 2.0])
def test_twice_the_stated_phase_error_covers_the_real_one_and_is_not_wasteful(power):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(30):
        arrays = [room(rng, power) for _ in range(4)]
        variance = multipath_variance((views, ALL) for views, _ in arrays)
        for views, cables in arrays:
            left = views.fit(ALL)[0] / cables
            ratios.append(np.angle(left * left.sum().conj()).std(ddof=1) / phase_error_rad(views, variance))
    assert np.mean(np.less(ratios, 2)) > 0.85
    assert np.median(ratios) > 0.5


@pytest.mark.parametrize(("power", "links"), [(0.3, 1), (1.0, 1), (5.0, 1), (5.0, 2)])
def test_a_fade_is_seldom_taken_for_a_dead_element(power, links):
    rng, faded, blamed = np.random.default_rng(1), 0, 0
    for _ in range(1500 * links):
        fields = room(rng, power, links)[0].fields
        if (silent := silent_elements(fields).all(axis=0)).any():
            faded, blamed = faded + 1, blamed + is_no_fade(fields, np.tile(silent, (links, 1)), min(power / 2, 0.4))
    assert faded > 20
    assert blamed <= 3


def test_a_dead_element_is_proven_in_a_kind_room():
    rng = np.random.default_rng(2)
    for _ in range(50):
        fields = room(rng, 0.1)[0].fields * np.where(np.arange(8) == 3, 0.03, 1)
        assert is_no_fade(fields, silent_elements(fields), 0.05)


@pytest.mark.parametrize("power", [0.1, 1.0, 10.0])
def test_no_room_makes_a_sound_array_look_changed(power):
    rng = np.random.default_rng(3)
    assert {change_words("rx0", *room(rng, power), ALL) for _ in range(25)} == {""}


@pytest.mark.parametrize("at_the_radio", [True, False])
@pytest.mark.parametrize(
    ("order", "words"), [([0, 1, 5, 3, 4, 2, 6, 7], "2 and 5 are crossed"), ([7, 6, 5, 4, 3, 2, 1, 0], "in reverse")]
)
def test_exchanged_cables_are_named_whichever_end_was_touched(order, words, at_the_radio):
    rng, said = np.random.default_rng(4), []
    for _ in range(20):
        views, cables = room(rng, 0.05, links=3)
        fields = views.fields[:, order] if at_the_radio else (views.fields / cables)[:, order] * cables
        changed = Views(fields, views.direct, views.strengths, views.others, views.facing)
        said.append(change_words("rx0", changed, cables, ALL))
    assert sum(words in each for each in said) >= 17
    assert not any("crossed" in each or "reverse" in each for each in said if words not in each)


@pytest.mark.parametrize(("elements", "refused"), [(4, False), (8, True)])
def test_two_links_of_four_elements_are_too_few_to_refuse_a_run(elements, refused):
    along = np.arange(elements)
    direct = np.exp(1j * np.pi * np.outer([0.0, 0.8 / elements], along))
    fields = direct.conj() * np.exp(0.2j * np.outer([1, -1], [1, -1, -1, 1] * (elements // 4)))
    views = Views(fields, direct, np.ones(2), np.arange(2), np.ones(2))
    with pytest.raises(HilError, match="in reverse") if refused else nullcontext():
        _refuse_reversal(load_bench("lab").ap[0], views, along >= 0, False)
    assert 1 - views.fit(along >= 0, -1)[1] < 0.15 * (1 - views.fit(along >= 0)[1])
