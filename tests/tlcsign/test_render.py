import os

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from PIL import Image

from pipeline.errors import InputError
from tests.rig import ROOT, shared
from tests.signs import LINEAR, rendered, write_config, write_image

STEP = 1 / 4095


def noise(seed, *shape):
    return np.random.default_rng(seed).integers(0, 256, (*shape, 3), np.uint8)


@given(chips=st.integers(1, 200), spare=st.integers(0, 4), seed=st.integers(0, 999))
@example(chips=1, spare=0, seed=0)
@example(chips=64, spare=0, seed=0)
@example(chips=200, spare=0, seed=0)
def test_light_equals_the_input_to_one_step(tmp_path, chips, spare, seed):
    pixels = noise(seed, 1, chips * 16 // 3 - spare)
    config = write_config(tmp_path, LINEAR, width=pixels.shape[1], height=1)
    light = rendered(config, write_image(tmp_path, pixels))["light"]
    np.testing.assert_allclose(light, [pixels / 255], atol=STEP)


@pytest.mark.parametrize("frame_ms", [20, 40, 330, 3000])
@pytest.mark.parametrize("width", [5, 1066])
def test_light_does_not_change_with_the_frame_rate(tmp_path, frame_ms, width):
    frames = noise(frame_ms, 3, 1, width)
    first, *others = map(Image.fromarray, frames)
    first.save(tmp_path / "a.png", save_all=True, append_images=others, duration=frame_ms)
    result = rendered(write_config(tmp_path, LINEAR, width=width, height=1), tmp_path / "a.png")
    np.testing.assert_allclose(result["light"], frames / 255, atol=0.55 * STEP)
    assert result["time_s"] == pytest.approx(np.arange(3) * frame_ms / 1000)


def test_the_shared_video_gives_every_frame(tmp_path):
    config = tmp_path / "sign.toml"
    config.write_bytes((ROOT / "configs/tlc59401.toml").read_bytes())
    result = rendered(config, shared("media/bigbuckbunny.mp4"))
    assert result["light"].shape == (132, 16, 32, 3)
    assert result["time_s"] == pytest.approx(np.arange(132) / 25)


def test_the_default_curve_is_srgb(tmp_path):
    light = rendered(write_config(tmp_path), write_image(tmp_path, np.full((4, 8, 3), 188)))
    assert light["light"] == pytest.approx(0.5029, abs=2 * STEP)


def test_a_still_gives_as_many_frames_as_asked(tmp_path):
    result = rendered(write_config(tmp_path), write_image(tmp_path, noise(0, 4, 8)), frames=3)
    assert result["light"].shape == (3, 4, 8, 3)


def test_the_default_wiring_as_it_goes_over_usb(tmp_path):
    pixels = np.zeros((2, 8, 3))
    pixels[1, 4, 0] = 255  # Output (8 + 4) * 3 + 1 = 37 in "grb": OUT5 of the farthest chip.
    config = write_config(tmp_path, height=2, colors="grb")
    light = rendered(config, write_image(tmp_path, pixels), usb_dump=tmp_path / "usb.txt")["light"]
    assert "000" * 10 + "fff" + "000" * 37 in (tmp_path / "usb.txt").read_text()
    np.testing.assert_allclose(light[0], pixels / 255, atol=STEP)


def test_the_same_input_gives_the_same_bytes(tmp_path):
    config = write_config(tmp_path)
    for name in "ab":
        rendered(config, frames=4, usb_dump=tmp_path / name, vcd=tmp_path / f"{name}.vcd")
    assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text() != ""
    assert (tmp_path / "a.vcd").read_text() == (tmp_path / "b.vcd").read_text()
    assert " XLAT $end" in (tmp_path / "a.vcd").read_text()


def test_panels_crop_one_canvas(tmp_path):
    other = "[panels.b]\nchip = 'tlc59401'\nwidth = 2\nheight = 4\nx = 11\ncolors = 'mono'\n"
    pixels = np.zeros((4, 10, 3))
    pixels[..., 1] = 255
    config = write_config(tmp_path, other, x=3)
    light = rendered(config, write_image(tmp_path, pixels))["light"][0]
    assert light[0, 7] == pytest.approx([0, 1, 0], abs=STEP)
    assert light[0, 8] == pytest.approx([0.7152] * 3, abs=2 * STEP)


def test_an_added_node_changes_the_picture(tmp_path):
    rest = (
        '[nodes.invert]\ntype = "tests.custom_nodes:Invert"\ninput = "source"\n'
        '[nodes."main.color"]\ninput = "invert"\n'
    )
    pixels = noise(0, 4, 8)
    light = rendered(write_config(tmp_path, LINEAR + rest), write_image(tmp_path, pixels))["light"]
    np.testing.assert_allclose(light[0], 1 - pixels / 255, atol=STEP)


def test_a_failed_render_leaves_the_old_files(tmp_path):
    config = write_config(tmp_path)
    for name in "light.npz", "usb.txt":
        (tmp_path / name).write_text("old")
    with pytest.raises(InputError):
        rendered(config, tmp_path / "missing.mp4", usb_dump=tmp_path / "usb.txt")
    assert {p.read_text() for p in tmp_path.iterdir() if p != config} == {"old"}


def test_an_input_is_never_overwritten(tmp_path):
    config = write_config(tmp_path)
    with pytest.raises(InputError, match="already uses"):
        rendered(config, usb_dump=config)


def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="folder or a device"):
        rendered(write_config(tmp_path), vcd=tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()
