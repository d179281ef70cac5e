import pytest

from fatigue_udfs import Config, ConfigError, load_config
from fatigue_udfs.config.differences import counting_differences


@pytest.fixture
def load(tmp_path):
    def load_text(text):
        (tmp_path / "c.yaml").write_text(text)
        return load_config(tmp_path / "c.yaml")

    return load_text


def test_every_key_has_a_default(load):
    assert load("") == load("objectives:\n") == Config()


def test_names_stay_text_and_exponents_need_no_point(load):
    config = load(
        "contexts: {no: {weights: {01: 1}, exponent: 4}}\nobjectives: {failure_probability: 1e-5}"
    )
    assert config.contexts["no"].weights == {"01": 1.0}
    assert config.objectives.failure_probability == 1e-5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("objectivs: {}", 'Did you mean "objectives"'),
        ("objectives: {strength_cv: 0.1}", 'Did you mean "strength_cov"'),
        ("objectives: {failure_probability: 2}", "objectives.failure_probability: .* but is 2"),
        ("objectives: {}\nobjectives: {}", "given twice"),
        ("path_pattern: {vehicle_id}/x", "needs quotes"),
        ("path_pattern: '{car}/{}.csv'", "the fields are"),
        ("contexts: {a: {weights: {x: 0}, exponent: 4}}", "other than 0"),
        ("- a", "key: value"),
        ("clock: {timezone: Paris}", "Europe/Paris"),
        ("text: {encoding: latin-99}", "cp1250"),
        ("units: {speed: kN}", "no unit of speed"),
        ("channels: {x: {unit: g, count_in: N}}", "cannot be converted"),
        ("cleaning: {incidents: {margin_s: 1}}", "`above` or `below`"),
        ("cleaning: {spikes: {hight: 1}}", 'Did you mean "height"'),
        ("labelling: {rules: [{segment: a, min_roughness: 1}]}", "name its channel"),
    ],
)
def test_errors_name_the_file_and_the_remedy(load, text, message):
    with pytest.raises(ConfigError, match=rf"(?s)c\.yaml.*{message}"):
        load(text)


def test_only_settings_that_change_a_count_are_differences(load):
    assert counting_differences(Config(), load("objectives: {lifetime_km: 5}\nexclude: a")) == []
    changes = counting_differences(Config(), load("counting: {residual: half}"))
    assert changes == ["counting.residual was repeat, now half"]


@pytest.mark.parametrize(
    "text",
    [
        "columns: {channel: signal}",
        "metadata: {vehicle_id: car}",
        "clock: {sample_rate_hz: 1}",
        "text: {decimal: ','}",
        "channels: {fz_fl: y}",
        "cleaning: {low_pass: {cutoff_hz: 1}}",
        "labelling: {window_s: 5}",
    ],
)
def test_every_setting_for_reading_is_a_difference_and_can_be_stored(load, text):
    config = load(text)
    assert len(counting_differences(Config(), config)) == 1
    assert Config.model_validate_json(config.model_dump_json()) == config


def test_a_new_channel_that_no_stored_count_uses_is_no_difference(load):
    assert counting_differences(Config(), load("channels: {brake: BrkPress}")) == []


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("exclude: " + "[" * 100_000, "50 levels of nesting"),
        ("".join(" " * k + "a:\n" for k in range(999)), "50 levels of nesting"),
        (LAUGHS, "500,000 values"),
        ("exclude: &a [*a]", "500,000 values"),
        ("exclude: [&a x" + ", *a" * 10_001 + "]", "10,000 aliases"),
        ("#" * (17 << 20), "16,777,216 bytes"),
        ("exclude: 2024-02-30", "not valid YAML"),
        ("settle_s: " + "9" * 5000, "not valid YAML"),
    ],
    ids=range(8),
)
def test_a_yaml_file_has_limits(load, text, message):
    with pytest.raises(ConfigError, match=rf"(?s)c\.yaml.*{message}"):
        load(text)


def test_a_leading_zero_is_not_base_8_and_aliases_work(load):
    config = load("settle_s: 010\nexclude: [&a 007, *a]")
    assert (config.settle_s, config.exclude) == (10, ("007", "007"))
