# Your lab's machines as one Ray cluster. Fill in the three capitalised values, then, from this
# folder:
#
#     ray up cluster.yaml
#     python sweep/run.py
#
# Each machine needs Linux, rsync and the same release of Python (3.11 or later, with venv). You
# must be able to ssh to the head, and from there to each worker, without a password.
# docs/cluster.md has the rest.

cluster_name: eeg-sweep

provider:
  type: local
  head_ip: HEAD_ADDRESS
  # Not the head, which trains too. With one machine, write [].
  worker_ips: [WORKER_ADDRESS]

auth:
  ssh_user: SSH_USER
  # If the head has no key of its own for the workers, name one. Ray copies it to the head.
  # ssh_private_key: ~/.ssh/lab

# Nothing below needs editing.

auth_mode: token

file_mounts:
  ~/.eeg-sweep/src/pyproject.toml: pyproject.toml
  ~/.eeg-sweep/src/constraints.txt: constraints.txt
  ~/.eeg-sweep/src/README.md: README.md
  ~/.eeg-sweep/src/LICENSE: LICENSE
  ~/.eeg-sweep/src/sweep: sweep
  ~/.eeg-sweep/src/models: models
  ~/.eeg-sweep/src/data: data
rsync_exclude: [/raw, /class.txt, __pycache__]

setup_commands:
  - test -x ~/.eeg-sweep/venv/bin/pip || "$(command -v python3.11 || command -v python3)" -m venv ~/.eeg-sweep/venv
  # PyTorch for this node's driver and GPUs. To choose it yourself, add an index's URL to the line.
  - cd ~/.eeg-sweep/src && ~/.eeg-sweep/venv/bin/python -I sweep/cluster/builds.py constraints.txt
  - cd ~/.eeg-sweep/src && ~/.eeg-sweep/venv/bin/pip install --quiet -c constraints.txt .
  # `ray down` looks for `ray` on the path. Being last, this hides none of your own programs.
  - grep -qs .eeg-sweep/venv ~/.bashrc || printf '\n%s\n' 'export PATH="$PATH:$HOME/.eeg-sweep/venv/bin"' >> ~/.bashrc

# This selects Ray's first autoscaler, because the second never starts a listed worker. Even with
# usage statistics off, Ray posts a report that says so. The report URL keeps it on the head.
# `sweep.cluster.nvidia` runs the command after it, and tells Ray of any MIG devices.
head_start_ray_commands:
  - ~/.eeg-sweep/venv/bin/ray stop
  - >-
    source ~/.eeg-sweep/venv/bin/activate && ulimit -n "$(ulimit -Hn)" &&
    RAY_enable_autoscaler_v2=0 RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
    python -P -m sweep.cluster.nvidia ray start --head --port=6379
    --dashboard-host=127.0.0.1 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/.eeg-sweep/venv/bin/ray stop
  - >-
    source ~/.eeg-sweep/venv/bin/activate && ulimit -n "$(ulimit -Hn)" &&
    RAY_USAGE_STATS_ENABLED=0 python -P -m sweep.cluster.nvidia ray start --address=$RAY_HEAD_IP:6379
