# An autoscaling cluster on AWS: a small head, and up to eight GPU workers. Fill in the image,
# then, from the project's folder, with AWS credentials set up:
#
#     pip install -c constraints.txt ".[aws]"
#     ray up docs/cluster-aws.yaml
#     python sweep/run.py
#     ray down docs/cluster-aws.yaml      # the head is billed until you do
#
# This file is checked against Ray's schema. It has not been run on AWS.

cluster_name: eeg-sweep-aws
max_workers: 8
upscaling_speed: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  # Terminate idle workers, so that no stopped disk is left with recordings on it.
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    # The head holds the study and the data, and trains nothing.
    resources: {CPU: 0}
    node_config:
      InstanceType: m6i.xlarge
      # An Ubuntu image of your region with NVIDIA's driver and Python 3.11 or later.
      ImageId: &image IMAGE_ID
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 200, VolumeType: gp3, Encrypted: true}
  gpu:
    # A study asks for its first worker, and waits some minutes for it. Set 1 to keep one ready.
    min_workers: 0
    max_workers: 8
    resources: {CPU: 8, GPU: 1}
    node_config:
      InstanceType: g5.2xlarge
      ImageId: *image
      BlockDeviceMappings: *disk
      # A lost worker's jobs are run again, so spot instances will do:
      # InstanceMarketOptions: {MarketType: spot}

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

# These replace Ray's defaults, which install a nightly build and open the dashboard to the network.
setup_commands:
  - sudo apt-get -o DPkg::Lock::Timeout=600 update && sudo apt-get -o DPkg::Lock::Timeout=600 install -y python3-venv
  - test -x ~/.eeg-sweep/venv/bin/pip || "$(command -v python3.11 || command -v python3)" -m venv ~/.eeg-sweep/venv
  # PyTorch for this node's driver and GPUs. To choose it yourself, add an index's URL to the line.
  - cd ~/.eeg-sweep/src && ~/.eeg-sweep/venv/bin/python -I sweep/cluster/builds.py constraints.txt
  - cd ~/.eeg-sweep/src && ~/.eeg-sweep/venv/bin/pip install --quiet -c constraints.txt ".[aws]"
  - grep -qs .eeg-sweep/venv ~/.bashrc || printf '\n%s\n' 'export PATH="$PATH:$HOME/.eeg-sweep/venv/bin"' >> ~/.bashrc
head_setup_commands: []

head_start_ray_commands:
  - ~/.eeg-sweep/venv/bin/ray stop
  - >-
    source ~/.eeg-sweep/venv/bin/activate && ulimit -n "$(ulimit -Hn)" &&
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
    python -P -m sweep.cluster.nvidia ray start --head --port=6379
    --dashboard-host=127.0.0.1 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/.eeg-sweep/venv/bin/ray stop
  - >-
    source ~/.eeg-sweep/venv/bin/activate && ulimit -n "$(ulimit -Hn)" &&
    RAY_USAGE_STATS_ENABLED=0 python -P -m sweep.cluster.nvidia ray start --address=$RAY_HEAD_IP:6379
