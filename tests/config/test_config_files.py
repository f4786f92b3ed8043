from importlib.resources import files
from pathlib import Path

import pytest

from streamid.config import RigConfig, Source, rig_config, service_config
from streamid.config.service import RigTable, ServiceTable
from streamid.errors import ConfigError

TEXT = """
[service]
publish = "tcp://127.0.0.1:7001"
[defaults]
window = 20
refresh = 2.0
[rigs.tower]
refresh = 1.0
outputs = ["höhe"]
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        path = tmp_path / "lab.toml"
        path.write_bytes(text.encode(encoding))
        return service_config(path, **options)

    return load


def test_no_file_gives_the_default_endpoints_and_no_settings():
    config = service_config()
    assert config.sources() == [Source("tcp://127.0.0.1:5555", bind=False, rigs=None)]
    assert (config.service.publish, config.service.control) == ("tcp://127.0.0.1:5556", "tcp://127.0.0.1:5557")
    assert config.settings("any") == {}


def test_a_rig_overrides_the_defaults_even_with_a_built_in_value(load):
    config = load(TEXT)
    assert config.settings("tower") == {"window": 20, "refresh": 1, "outputs": ["höhe"]}
    assert config.settings("other") == {"window": 20, "refresh": 2}


def test_options_override_the_file_only_where_given(load):
    service = load(TEXT, control="tcp://127.0.0.1:7002", publish=None).service
    assert (service.publish, service.control) == ("tcp://127.0.0.1:7001", "tcp://127.0.0.1:7002")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_from_other_editors_read_the_same(load, encoding, newline):
    assert load(TEXT.replace("\n", newline), encoding) == load(TEXT)


def test_each_endpoint_is_opened_once(load):
    config = load("""
        service = {samples = ["ipc://shared", "ipc://shared"], bind_samples = true}
        rigs.a.samples = "ipc://shared"
        rigs.b.samples = "ipc://pair"
        rigs.c.samples = "ipc://pair"
        rigs.d = {samples = "ipc://own", bind_samples = false}
    """)
    assert config.sources() == [
        Source("ipc://shared", True, None),
        Source("ipc://pair", True, frozenset("bc")),
        Source("ipc://own", False, frozenset("d")),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rigs.truss.order = 0", "rigs.truss.order is 0; it accepts a whole number of states, 1 to 200"),
        ("defaults.order = true", "defaults.order is True; it accepts"),
        ("defaults.window = nan", "defaults.window is nan; it accepts a positive"),
        ("defaults.windw = 3", r"defaults.windw is not a setting \(did you mean window\?\)"),
        ("defaults.u_scale = [1, -1]", "defaults.u_scale is .*; it accepts a list"),
        ("defaults.inputs = ['a', 'a']", "defaults.inputs is .*distinct"),
        ("defaults.inputs = ['a']\nrigs.r.u_scale = [1, 2]", "rigs.r: inputs has 1, u_scale has 2"),
        ("defaults = {order = 0, horizon = 1}", "defaults.horizon is 1.*defaults.order is 0"),
        ("service.publish = 5556", "service.publish is 5556; it accepts an endpoint: tcp://HOST:PORT"),
        ("service.samples = 'tcp://127.0.0.1:70000'", "service.samples is .*65535"),
        ("service = 3", r"service is 3; it accepts a table"),
        ("order = 4", r"order is outside any table; put it under \[defaults\]"),
        ("control = 'ipc://c'", r"put it under \[service\]"),
        ("[rig.truss]", r"rig is not a table .*\[rigs.NAME\]"),
        ("[[rigs]]", r"written as \[rigs.NAME\]"),
        ("[rigs.'a/b']", "'a/b' cannot name a rig"),
        ("rigs.r.bind_samples = true", "needs rigs.r.samples"),
        ("[service]\npublish = tcp://x", "not valid TOML.*line 2"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_what_it_accepts(load, text, message):
    with pytest.raises(ConfigError, match=f"lab.toml: .*{message}"):
        load(text)


def test_unreadable_files_are_named(load, tmp_path):
    with pytest.raises(ConfigError, match=r"absent\.toml: cannot be read"):
        service_config(tmp_path / "absent.toml")
    with pytest.raises(ConfigError, match="save it as UTF-8"):
        load(TEXT, "latin-1")


def test_keyword_settings_are_checked_in_the_same_way():
    assert rig_config(order=4) == RigConfig(order=4)
    with pytest.raises(ConfigError, match=r"^horizon is 1; it accepts .* 2 to 500"):
        rig_config(horizon=1)


def test_the_shipped_examples_load():
    examples = [path for path in files("streamid.configs").iterdir() if path.name.startswith("service")]
    assert examples
    assert all(service_config(str(path)).rigs for path in examples)


def test_every_key_is_documented():
    manual = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text(encoding="utf-8")
    assert [key for key in ServiceTable.model_fields | RigTable.model_fields if f"`{key}`" not in manual] == []


def test_no_break_spaces_count_as_spaces_outside_strings(tmp_path):
    (tmp_path / "lab.toml").write_text('[rigs.beam]\ninputs\xa0=\xa0["left\xa0hand"]\n', encoding="utf-8")
    assert list(service_config(tmp_path / "lab.toml").rigs["beam"].inputs) == ["left\xa0hand"]
