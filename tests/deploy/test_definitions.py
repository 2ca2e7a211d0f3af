"""deploy/ under real linters and schemas. No container engine or Kubernetes is involved."""

import shlex
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import pytest
import yaml

from chipdask import __version__

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
TOOLS = Path(sysconfig.get_path("scripts"))


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def kubernetes(name):
    return yaml.safe_load((DEPLOY / "kubernetes" / f"{name}.yaml").read_text())


def instructions(name):
    lines = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith(f"{name} ")]


@pytest.mark.parametrize(
    "command",
    [
        "hadolint --failure-threshold style Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec compose.yaml",
        "kubernetes-validate --strict kubernetes/nightly.yaml kubernetes/network-policy.yaml",
        "shellcheck slurm/nightly.sbatch ../.ci/run",
        "check-jsonschema --builtin-schema vendor.github-workflows ../.github/workflows/tests.yml",
        "check-jsonschema --builtin-schema vendor.citation-file-format --force-filetype yaml"
        " ../CITATION.cff",
    ],
    ids=lambda command: command.split()[-1].rpartition("/")[2],
)
def test_the_linter_is_content(command):
    tool, *arguments = command.split()
    assert "WARN" not in run(TOOLS / tool, *arguments, cwd=DEPLOY)


def test_the_jobs_expect_the_workers_that_are_defined():
    name = "DASK_CHIPDASK__EXPECTED_WORKERS"
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert int(services["job"]["environment"][name]) == services["worker"]["deploy"]["replicas"]
    (job,) = kubernetes("nightly")["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    replicas = kubernetes("cluster")["spec"]["worker"]["replicas"]
    assert {"name": name, "value": str(replicas)} in job["env"]


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__


def closed(schema):
    """The API server drops a field that it does not know, so here one is an error."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
        if schema.get("format") == "int-or-string" or schema.get("x-kubernetes-int-or-string"):
            schema["type"] = ["integer", "string"]
    return schema


def test_the_cluster_fits_the_operators_definition():
    package = Path(find_spec("dask_kubernetes").origin).parent
    definition = yaml.safe_load(next(package.rglob("crds/daskcluster.yaml")).read_text())["spec"]
    (version,) = definition["versions"]
    cluster = kubernetes("cluster")
    assert cluster["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert cluster["kind"] == definition["names"]["kind"]
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    jsonschema.validate(cluster["spec"], schema)
    cluster["spec"]["worker"]["spec"]["containers"][0]["arguments"] = []
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(cluster["spec"], schema)


def test_what_the_operator_builds_is_valid_and_wired_together(tmp_path):
    from dask_kubernetes.operator.controller import controller

    cluster = kubernetes("cluster")
    name, spec = cluster["metadata"]["name"], cluster["spec"]
    built = [
        controller.build_scheduler_service_spec(name, spec["scheduler"]["service"], {}, {}),
        controller.build_scheduler_deployment_spec(name, spec["scheduler"]["spec"], {}, {}),
        controller.build_worker_deployment_spec(
            "group", "default", name, "0", spec["worker"]["spec"], {}, {}
        ),
    ]
    (tmp_path / "built.yaml").write_text(yaml.safe_dump_all(built))
    report = run(TOOLS / "kubernetes-validate", "--strict", tmp_path / "built.yaml")
    assert report.count("passed") == 3

    service, scheduler, worker = (built[0], *(each["spec"]["template"] for each in built[1:]))
    client = kubernetes("nightly")["spec"]["jobTemplate"]["spec"]["template"]
    policy = kubernetes("network-policy")["spec"]
    assert service["spec"]["selector"].items() <= scheduler["metadata"]["labels"].items()
    address = f"tcp://{service['metadata']['name']}:{service['spec']['ports'][0]['port']}"
    assert address in client["spec"]["containers"][0]["args"]
    let_in = [peer["podSelector"]["matchLabels"] for peer in policy["ingress"][0]["from"][:2]]
    for pod in (scheduler, worker, client):
        assert any(labels.items() <= pod["metadata"]["labels"].items() for labels in let_in)
        assert pod["spec"]["containers"][0]["image"].endswith(f"/chipdask:{__version__}")
        assert instructions("USER") == [
            ["{runAsUser}:{runAsGroup}".format(**pod["spec"]["securityContext"])]
        ]
        assert pod["spec"]["securityContext"]["runAsUser"] > 0


def test_the_files_that_the_image_copies_install_the_whole_package(tmp_path):
    source, target = tmp_path / "src", tmp_path / "site"
    source.mkdir()
    let_through = (DEPLOY / "Dockerfile.dockerignore").read_text().splitlines()
    for *names, destination in instructions("COPY"):
        for name in (name for name in names if name[0] not in "-/"):
            assert f"!{name}" in let_through
            if (ROOT / name).is_dir():
                ignore = shutil.ignore_patterns("__pycache__")
                shutil.copytree(ROOT / name, source / destination, ignore=ignore)
            elif not destination.startswith("/"):
                shutil.copy(ROOT / name, source / destination)
    (install,) = [words[1:] for words in instructions("RUN") if words[0].endswith("pip")]
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile"]
    log = run(sys.executable, "-m", "pip", *install, *offline, "--target", target, cwd=source)
    assert "does not provide the extra" not in log

    def files(folder):
        return {path.relative_to(folder) for path in (folder / "chipdask").rglob("*")}

    assert files(target) == files(source)
