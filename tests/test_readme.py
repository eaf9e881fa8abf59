import re
from pathlib import Path


def test_the_example_prints_what_its_comments_say(capsys):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    exec(code, {})
    expected = re.findall(r"^print.*# (.*)", code, re.MULTILINE)
    assert expected and capsys.readouterr().out.splitlines() == expected
