"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import gymnasium as gym
import pytest

from pm_envs import ENV_IDS
from pm_envs.registry import system_class

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
EXAMPLES = {
    name: re.findall(r"^```python\n(.*?)^```", path.read_text(), re.M | re.S) for name, path in PAGES.items()
}


@pytest.mark.parametrize("page", [name for name in PAGES if EXAMPLES[name]])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    registered, namespace = set(gym.registry), {"__name__": "example"}
    try:
        for example in EXAMPLES[page]:
            exec(compile(example, page, "exec"), namespace)
    finally:
        for env_id in set(gym.registry) - registered:
            del gym.registry[env_id]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[page].read_text())
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_environment_has_a_page_with_a_picture_and_all_its_parameters(env_id):
    texts = [path.read_text() for path in ROOT.glob("docs/envs/*.md")]
    name, fields = env_id.removeprefix("pm_envs/"), system_class(env_id).model_fields
    missing = [
        [field for field in fields if f"`{field}`" not in text]
        for text in texts
        if name in text and "![" in text
    ]
    assert [] in missing
