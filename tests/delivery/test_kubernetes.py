import tomllib

import yaml

from harness.shop import ROOT
from stream_pricer.cli.parser import build_parser
from stream_pricer.settings import load_settings, settings_from


def test_the_manifests_settings_commands_and_ports_fit_the_product():
    text = (ROOT / "deploy" / "kubernetes.yaml").read_text()
    assert "HAS NOT BEEN RUN ON A CLUSTER" in text
    found = {(one["kind"], one["metadata"]["name"]): one for one in yaml.safe_load_all(text)}
    settings = settings_from(
        tomllib.loads(found["ConfigMap", "stream-pricer"]["data"]["pricer.toml"])
    )
    assert settings.http.host == "0.0.0.0"
    example = load_settings(ROOT / "examples" / "pricer.toml")
    assert (settings.prices, settings.choices) == (example.prices, example.choices)
    for role in ("pricer", "learner"):
        pod = found["Deployment", role]["spec"]["template"]["spec"]
        (container,) = pod["containers"]
        command, seconds = container["lifecycle"]["preStop"]["exec"]["command"]
        assert command == "sleep" and 0 < int(seconds) <= pod["terminationGracePeriodSeconds"] - 10
        options = build_parser().parse_args(container["args"])
        ports = [
            container[probe]["httpGet"]["port"] for probe in ("readinessProbe", "livenessProbe")
        ]
        ports += [found["Service", role]["spec"]["ports"][0]["port"]]
        assert (options.role, {*ports}) == (role, {options.port})


def test_the_image_can_log_in_to_msk():
    assert "'.[msk]'" in (ROOT / "Dockerfile").read_text()
