//! Training under Open MPI, on loopback. `scripts/check-cuda` runs these.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::{Outcome, Sandbox};
use crate::toy::{self, ONE_PLAIN_STEP, distance, first_loss, json_lines};

const TRAIN: &str =
    "train toy.toml --threads 1 --set train.precision=f32 --set transformer.dropout=0.3";

fn mpirun(sandbox: &Sandbox, ranks: usize, arguments: &str) -> Command {
    let mut command = Command::new("mpirun");
    let options = "--allow-run-as-root --oversubscribe --bind-to none --mca mpi_yield_when_idle 1 --mca pml ob1 \
                   --mca btl self,tcp --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo";
    command.args(options.split_whitespace()).args([
        "-np",
        &ranks.to_string(),
        env!("CARGO_BIN_EXE_vertere"),
    ]);
    command.args(arguments.split_whitespace()).current_dir(sandbox.path("")).stdin(Stdio::null());
    command
}

#[track_caller]
fn succeeds(sandbox: &Sandbox, ranks: usize, arguments: &str) -> String {
    let Outcome { status, stderr, .. } = mpirun(sandbox, ranks, arguments).output().unwrap().into();
    assert_eq!(status, Some(0), "{arguments}\n{stderr}");
    assert!(stderr.contains(&format!("all {ranks} ranks hold identical weights")), "{stderr}");
    stderr
}

#[test]
#[ignore = "needs the MPI build and mpirun"]
fn ranks_give_the_gradient_of_one_process() {
    let sandbox = toy::sandbox("transformer");
    // The smaller batch leaves a rank with no sentence.
    for (ranks, tokens) in [(2, 400), (3, 9)] {
        let step = format!(
            "{TRAIN} {ONE_PLAIN_STEP} --set train.batch_tokens={tokens} --device cpu --overwrite"
        );
        sandbox.succeeds(&format!("{step} --out alone"));
        succeeds(&sandbox, ranks, &format!("{step} --out team"));
        assert!(distance(&sandbox, ["alone", "team"], "mean/") < 1e-5);
        assert!((first_loss(&sandbox, "alone") - first_loss(&sandbox, "team")).abs() < 1e-5);
    }
}

#[test]
#[ignore = "needs the MPI build and mpirun"]
fn a_budget_of_time_ends_with_identical_weights_and_one_writer() {
    let sandbox = toy::sandbox("transformer");
    toy::write_pairs(&sandbox, "valid", [9, 100].into_iter());
    let stderr = succeeds(
        &sandbox,
        2,
        &format!("{TRAIN} --max-minutes 0.1 --set train.log_every=1 --out run --device cpu"),
    );
    assert_eq!(stderr.matches("trained in").count(), 1, "{stderr}");
    let log = json_lines(&sandbox.read("run/log.jsonl"));
    let steps: Vec<u64> = log
        .iter()
        .filter(|row| row.get("loss").is_some())
        .map(|row| row["step"].as_u64().unwrap())
        .collect();
    assert!(!steps.is_empty() && steps.iter().copied().eq(1..=steps.len() as u64), "{steps:?}");
}

#[test]
#[ignore = "needs the MPI build and mpirun"]
fn killing_a_rank_leaves_a_checkpoint_that_other_ranks_resume() {
    let sandbox = toy::sandbox("transformer");
    let train = format!(
        "{TRAIN} --set train.checkpoint_every=1 --set train.log_every=1 --out run --device cpu --resume"
    );
    let mut job = mpirun(&sandbox, 2, &format!("{train} --max-steps 1000000"))
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let (started, log) = (Instant::now(), sandbox.path("run/log.jsonl"));
    let rows = || std::fs::read_to_string(&log).unwrap_or_default().lines().count();
    while rows() < 5 {
        assert!(started.elapsed() < Duration::from_secs(120) && job.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(20));
    }
    // pkill hangs under the memory checker.
    assert!(
        Command::new("pkill")
            .env_remove("LD_PRELOAD")
            .args(["-KILL", "--newest", "--parent", &job.id().to_string()])
            .status()
            .unwrap()
            .success()
    );
    assert!(!job.wait().unwrap().success());

    let stderr = succeeds(&sandbox, 3, &format!("{train} --max-steps {}", rows() + 3));
    let resumed: usize = stderr
        .split_once("resuming after step ")
        .unwrap()
        .1
        .lines()
        .next()
        .unwrap()
        .parse()
        .unwrap();
    assert!(resumed >= 4, "{stderr}");
    sandbox.succeeds(&format!("{train} --max-steps {}", rows() + 3));
}

#[test]
#[ignore = "needs the MPI build and mpirun"]
fn a_mistake_is_reported_once_and_ends_every_rank() {
    let sandbox = toy::sandbox("transformer");
    let mut job =
        mpirun(&sandbox, 2, &format!("{TRAIN} --set train.batch=3 --out run --device cpu"));
    let Outcome { status, stderr, .. } = job.output().unwrap().into();
    assert!(status == Some(2) && stderr.matches("there is no setting").count() == 1, "{stderr}");
}

#[test]
#[ignore = "needs the CUDA and MPI build, mpirun and the stand-in driver"]
fn each_rank_takes_its_gpu_and_nccl_sums_the_gradients() {
    let sandbox = toy::sandbox("transformer");
    toy::write_pairs(&sandbox, "valid", [9, 100].into_iter());
    let step = format!("{TRAIN} {ONE_PLAIN_STEP}");
    sandbox.succeeds(&format!("{step} --out alone --device cpu"));
    let mut job = mpirun(&sandbox, 2, &format!("{step} --out team"));
    let Outcome { status, stderr, .. } =
        job.env("STAND_IN_TRACE", sandbox.path("trace")).output().unwrap().into();
    for phrase in ["using cuda:0", "using cuda:1", "identical weights"] {
        assert!(
            status == Some(0) && stderr.contains(phrase) && !stderr.contains("reference"),
            "{stderr}"
        );
    }
    assert!(distance(&sandbox, ["alone", "team"], "mean/") < 1e-5);
    // Each bucket is summed once to connect, and once in the step, mostly during its backward pass.
    let trace = sandbox.read("trace");
    let buckets = trace.matches("all-reduce").count() / 2;
    let until_the_last_op = trace.rsplit_once("launch scatter_rows").unwrap().0;
    let early = until_the_last_op.matches("all-reduce").count() - buckets;
    // The table of tokens and the two of relative biases go last.
    assert!(buckets > 6 && early == buckets - 3, "{early} of {buckets}");

    // Rank 1 runs out of memory when some of its buckets are on their way, and rank 0 never knows.
    let mut job = mpirun(&sandbox, 2, &format!("{step} --out retried"));
    job.env("STAND_IN_REFUSE", (buckets + 2).to_string());
    let Outcome { status, stderr, .. } = job.output().unwrap().into();
    assert!(status == Some(0) && stderr.matches("ran out of memory").count() == 1, "{stderr}");
    assert!(
        stderr.contains("identical weights")
            && distance(&sandbox, ["alone", "retried"], "mean/") < 1e-5
    );

    let mut crowded = mpirun(&sandbox, 2, &format!("{step} --out crowded"));
    let Outcome { status, stderr, .. } = crowded.env("STAND_IN_GPUS", "1").output().unwrap().into();
    assert!(status != Some(0) && stderr.contains("one rank for each GPU"), "{stderr}");
}

#[test]
#[ignore = "needs the CUDA and MPI build, mpirun and the stand-in driver"]
fn a_dead_link_ends_the_job_with_the_last_step_saved() {
    let sandbox = toy::sandbox("transformer");
    toy::write_pairs(&sandbox, "valid", [9, 100].into_iter());
    let train = format!(
        "{TRAIN} --set train.batch_tokens=60 --set train.optimizer=adamw --max-steps 6 --resume"
    );
    sandbox.succeeds(&format!("{train} --out alone --device cpu"));
    for (run, seconds, knows, cause) in
        [("silent", 5, "0", "have not answered for 5 s"), ("known", 600, "1", "ncclRemoteError")]
    {
        let mut job = mpirun(&sandbox, 2, &format!("{train} --out {run} --rank-timeout {seconds}"));
        // Its nine buckets are summed to connect, and once in each step.
        job.env("STAND_IN_STALL", "30").env("STAND_IN_LINK_ERROR", knows);
        let Outcome { status, stderr, .. } = job.output().unwrap().into();
        assert!(status == Some(1) && stderr.contains(cause), "{stderr}");
        assert!(stderr.contains("saved a checkpoint at step 2"), "{stderr}");
        sandbox.succeeds(&format!("{train} --out {run} --device cpu"));
        assert!(distance(&sandbox, ["alone", run], "mean/") < 1e-3);
    }
}
