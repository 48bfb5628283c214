//! The CUDA build against the stand-in driver of `tests/cuda`. `scripts/check-cuda` runs these.

mod cost;

use std::process::Command;

use crate::support::{Outcome, Sandbox};
use crate::toy::{self, ONE_PLAIN_STEP, TRAIN, distance, first_loss, json_lines};

const ARCHITECTURES: [&str; 3] = ["transformer", "rnn", "conv"];
const F32: &str = "--set train.precision=f32";
/// The stand-in is slow.
const SMALL: &str = "--set train.batch_tokens=120";

fn sandbox(arch: &str) -> Sandbox {
    let sandbox = toy::sandbox(arch);
    toy::write_pairs(&sandbox, "valid", [9, 100, 1000].into_iter());
    toy::write_pairs(&sandbox, "test", [38, 75, 593, 1444].into_iter());
    sandbox
}

/// `settings` are the stand-in's.
fn run(sandbox: &Sandbox, arguments: &str, settings: &[(&str, &str)]) -> Outcome {
    run_with(sandbox, sandbox.command(arguments), settings)
}

fn run_with(sandbox: &Sandbox, mut command: Command, settings: &[(&str, &str)]) -> Outcome {
    sandbox.write("trace", "");
    command.env("STAND_IN_TRACE", sandbox.path("trace"));
    command.envs(settings.iter().map(|(name, value)| (format!("STAND_IN_{name}"), value)));
    command.output().unwrap().into()
}

/// Fails if any kernel was replaced by its reference.
#[track_caller]
fn on_gpu(sandbox: &Sandbox, arguments: &str, settings: &[(&str, &str)]) -> Outcome {
    let outcome = run(sandbox, &format!("{arguments} --device cuda"), settings);
    let Outcome { status, stderr, .. } = &outcome;
    assert!(
        *status == Some(0) && stderr.contains("using cuda:0 (stand-in"),
        "{arguments}\n{stderr}"
    );
    assert!(!stderr.contains("reference"), "{stderr}");
    outcome
}

#[track_caller]
fn assert_same_translations(on_cpu: &str, on_gpu: &str) {
    let (expected, actual) = (json_lines(on_cpu), json_lines(on_gpu));
    assert_eq!((expected.len(), actual.len()), (4, 4));
    let all = |lines: Vec<serde_json::Value>| {
        lines.into_iter().flat_map(|line| line["hypotheses"].as_array().unwrap().clone())
    };
    for (expected, actual) in all(expected).zip(all(actual)) {
        let gap = expected["score"].as_f64().unwrap() - actual["score"].as_f64().unwrap();
        assert!(gap.abs() < 1e-4, "{expected} {actual}");
        assert_eq!(
            (&expected["text"], &expected["alignment"]),
            (&actual["text"], &actual["alignment"])
        );
    }
}

#[test]
#[ignore = "needs the CUDA build and the stand-in driver"]
fn the_loss_and_the_gradient_are_the_cpus_in_every_precision() {
    for arch in ARCHITECTURES {
        let sandbox = sandbox(arch);
        let step = format!(
            "{TRAIN} {SMALL} {ONE_PLAIN_STEP} --set {arch}.dropout=0.3 --set train.r_drop=1"
        );
        sandbox.succeeds(&format!("{step} {F32} --out cpu --device cpu"));
        for (precision, tolerance) in [("f32", 1e-5), ("tf32", 2e-2), ("bf16", 5e-2), ("f16", 2e-2)]
        {
            on_gpu(
                &sandbox,
                &format!("{step} --set train.precision={precision} --out {precision}"),
                &[],
            );
            assert!(sandbox.read("trace").contains(&format!("product {precision}")));
            let gaps = [
                distance(&sandbox, ["cpu", precision], "mean/"),
                (first_loss(&sandbox, "cpu") / first_loss(&sandbox, precision) - 1.0).abs() as f32,
            ];
            assert!(gaps.iter().all(|&gap| gap < tolerance), "{arch} {precision}: {gaps:?}");
        }
    }
}

#[test]
#[ignore = "needs the CUDA build and the stand-in driver"]
fn a_run_moves_between_the_devices_and_both_translate_alike() {
    for arch in ARCHITECTURES {
        let sandbox = sandbox(arch);
        let train = format!(
            "{TRAIN} {SMALL} {F32} --set train.schedule=inverse-sqrt --set train.optimizer=muon --resume"
        );
        // The same budgets for both, since the warm-up follows the budget.
        for (steps, is_on_gpu) in [(6, false), (8, true), (9, true), (10, false)] {
            sandbox.succeeds(&format!("{train} --max-steps {steps} --out cpu --device cpu"));
            let mixed = format!("{train} --max-steps {steps} --out mixed");
            match is_on_gpu {
                true => {
                    assert!(on_gpu(&sandbox, &mixed, &[]).stderr.contains("resuming after step"))
                }
                false => drop(sandbox.succeeds(&format!("{mixed} --device cpu"))),
            }
        }
        for group in ["weights/", "average/"] {
            let gap = distance(&sandbox, ["cpu", "mixed"], group);
            assert!(gap > 0.0 && gap < 1e-3, "{arch} {group}: {gap}");
        }

        let translate = "translate --model mixed --input test.en --beam 4 --n-best 3 --json --batch-tokens 8 --max-length 6";
        let expected = sandbox.succeeds(&format!("{translate} --device cpu")).stdout;
        assert_same_translations(&expected, &on_gpu(&sandbox, translate, &[]).stdout);
    }
}

#[test]
#[ignore = "needs the CUDA build and the stand-in driver"]
fn search_ensembles_and_scoring_bring_back_only_what_they_need() {
    let sandbox = sandbox("transformer");
    sandbox.succeeds(&format!("{TRAIN} --max-steps 3 --out run --device cpu"));
    sandbox.succeeds(&format!("{TRAIN} --max-steps 3 --out other --seed 2 --device cpu"));
    let downloads = || -> Vec<usize> {
        let trace = sandbox.read("trace");
        let after_the_check =
            trace.rsplit_once("launch blend").unwrap().1.split_once("launch embed").unwrap().1;
        let lines = after_the_check.lines();
        lines.filter_map(|line| line.strip_prefix("download ")?.parse().ok()).collect()
    };
    let translate = "translate --model run --input test.en --beam 2 --max-length 4";
    let ensemble = format!("{translate} --model other");
    for command in [&format!("{translate} --precision bf16"), &ensemble] {
        on_gpu(&sandbox, command, &[]);
        // Eight rows, each with a handful of candidates of eight bytes.
        let sizes = downloads();
        assert!(sizes.len() > 2 && sizes.iter().all(|&bytes| bytes <= 8 * 8 * 8), "{sizes:?}");
    }
    let expected = sandbox.succeeds(&format!("{ensemble} --json --device cpu")).stdout;
    assert_same_translations(
        &expected,
        &on_gpu(&sandbox, &format!("{ensemble} --json"), &[]).stdout,
    );

    on_gpu(&sandbox, "score --model run test.en test.de", &[]);
    // A number for each target token.
    assert!((4 * 8..=4 * 24).contains(&downloads().iter().sum::<usize>()), "{:?}", downloads());
}

#[test]
#[ignore = "needs the CUDA build and the stand-in driver"]
fn batches_overlap_on_one_gpu_and_spread_over_several() {
    let sandbox = sandbox("transformer");
    sandbox.succeeds(&format!("{TRAIN} --max-steps 3 --out run --device cpu"));
    toy::write_pairs(&sandbox, "many", 100..124);
    let translate = "translate --model run --input many.en --beam 2 --max-length 4 --batch-tokens 24 --threads 4";
    let expected = on_gpu(&sandbox, translate, &[("LINGER", "20")]).stdout;
    assert!(sandbox.read("trace").contains("overlap"));

    let several = run(&sandbox, &format!("{translate} --device cuda:all"), &[]);
    assert_eq!((several.status, several.stdout), (Some(0), expected), "{}", several.stderr);
    for trace in ["trace", "trace.1"] {
        assert!(
            sandbox.read(trace).rsplit_once("launch blend").unwrap().1.contains("launch top_k")
        );
    }
}

#[test]
#[ignore = "needs the CUDA build and the stand-in driver"]
fn a_t4_trains_in_f16_and_repeats_a_step_that_overflows_but_not_with_t5() {
    let (sandbox, t4) = (sandbox("transformer"), ("CAPABILITY", "75"));
    let train = format!("{TRAIN} {SMALL} --max-steps 2 --set train.optimizer=muon");
    let norms = || sandbox.read("trace").matches("launch finish_norm").count();
    on_gpu(&sandbox, &format!("{train} --out plain"), &[t4]);
    assert!(sandbox.read("trace").contains("launch attend_backward_keys_f16"));
    let plain = norms();
    on_gpu(
        &sandbox,
        &format!("{train} --out repeated"),
        &[t4, ("OVERFLOW", &(plain - 1).to_string())],
    );
    assert_eq!(norms(), plain + 1);
    assert!(distance(&sandbox, ["plain", "repeated"], "mean/") < 1e-3);
    assert!(distance(&sandbox, ["plain", "repeated"], "weights/") < 1e-3);

    let relative = "--set transformer.spec.positions={relative={buckets=8,max_distance=20}}";
    let t5 = format!("{train} {relative} --set transformer.spec.norm_kind=rms --out t5");
    let stderr = on_gpu(&sandbox, &t5, &[t4]).stderr;
    assert!(stderr.contains("overflow f16") && stderr.contains("16 GB) in f32"), "{stderr}");
    on_gpu(&sandbox, "translate --model t5 --input test.en --max-length 2 --precision f16", &[t4]);
    assert!(!sandbox.read("trace").rsplit_once("launch blend").unwrap().1.contains("f16"));
}

#[test]
#[ignore = "needs the CUDA build and the stand-in driver"]
fn plain_candle_runs_a_whole_model_with_none_of_our_kernels() {
    let sandbox = sandbox("transformer");
    let step = format!("{TRAIN} {SMALL} {ONE_PLAIN_STEP}");
    sandbox.succeeds(&format!("{step} {F32} --out cpu --device cpu"));
    let stderr = on_gpu(&sandbox, &format!("{step} --out gpu --kernels candle"), &[]).stderr;
    assert!(
        stderr.contains("in plain candle") && distance(&sandbox, ["cpu", "gpu"], "mean/") < 1e-5
    );
    let trace = sandbox.read("trace");
    let is_candles = |line: &str| line.ends_with("32") && !line.contains("attend");
    assert!(trace.lines().filter(|line| line.starts_with("launch")).all(is_candles));

    // The doctor's cases reach every reference, with each of its variants.
    assert_eq!(on_gpu(&sandbox, "doctor --kernels candle", &[]).stdout.matches(" ok ").count(), 12);

    // Between our kernels, a reference gets 16-bit values and a scaled gradient.
    for precision in ["bf16", "f16"] {
        let mixed = format!("{step} --set train.precision={precision} --out {precision}");
        let Outcome { status, stderr, .. } = run(&sandbox, &mixed, &[("BROKEN", "linear_undo")]);
        assert!(status == Some(0) && stderr.matches("differs from").count() == 1, "{stderr}");
        assert!(distance(&sandbox, ["cpu", precision], "mean/") < 5e-2);
    }
}

#[test]
#[ignore = "needs the CUDA build and the stand-in driver"]
fn running_out_of_memory_splits_the_batch_and_keeps_the_update() {
    let sandbox = sandbox("transformer");
    let step = format!(
        "{TRAIN} {F32} {ONE_PLAIN_STEP} --set train.batch_tokens=2000 --set transformer.dropout=0.3"
    );
    assert!(
        !on_gpu(&sandbox, &format!("{step} --out whole"), &[]).stderr.contains("out of memory")
    );
    let stderr = on_gpu(&sandbox, &format!("{step} --out split"), &[("MEMORY", "8150000")]).stderr;
    assert_eq!(stderr.matches("ran out of memory").count(), 1, "{stderr}");
    let trace = sandbox.read("trace");
    assert_eq!(trace.matches("refusal\nwait\ntrim\n").count(), trace.matches("refusal").count());
    assert!(distance(&sandbox, ["whole", "split"], "mean/") < 1e-5);
    assert!((first_loss(&sandbox, "whole") - first_loss(&sandbox, "split")).abs() < 1e-4);

    toy::write_pairs(&sandbox, "many", 100..180);
    let translate = "translate --model whole --input many.en --beam 44 --max-length 1 --threads 1";
    let Outcome { stdout, stderr, .. } = on_gpu(&sandbox, translate, &[("MEMORY", "7650000")]);
    assert_eq!(stderr.matches("so it is split").count(), 1, "{stderr}");
    assert_eq!(stdout, on_gpu(&sandbox, translate, &[]).stdout);

    let too_large = format!("{step} --out none --device cuda --set transformer.width=512");
    let Outcome { status, stderr, .. } = run(&sandbox, &too_large, &[("MEMORY", "8150000")]);
    assert!(status == Some(1) && stderr.contains("smaller model"), "{stderr}");
}

#[test]
#[ignore = "needs the CUDA build and the stand-in driver"]
fn a_kernel_that_differs_is_replaced_by_its_reference() {
    let one_of_each = "scatter_rows,copy_block,linear_undo,norm_rows,gate_backward,lstm,attend_f32,\
                       attend_additively,attend_to_history,cross_entropy,top_k,muon_apply";
    for (arch, broken, warnings) in [
        ("transformer", "attend_backward_keys_f32", 1),
        ("transformer", one_of_each, 12),
        ("rnn", one_of_each, 12),
        ("conv", one_of_each, 12),
    ] {
        let (sandbox, settings) = (sandbox(arch), [("BROKEN", broken)]);
        let step = format!("{TRAIN} {SMALL} {F32} {ONE_PLAIN_STEP}");
        sandbox.succeeds(&format!("{step} --out cpu --device cpu"));
        let Outcome { status, stderr, .. } = run(&sandbox, &format!("{step} --out gpu"), &settings);
        assert!(
            status == Some(0) && stderr.matches("differs from its reference").count() == warnings,
            "{stderr}"
        );
        assert!(distance(&sandbox, ["cpu", "gpu"], "mean/") < 1e-5, "{arch}");
        let trace = sandbox.read("trace");
        assert!(trace.contains("launch fast_max_f32"), "{arch}");

        let translate =
            "translate --model cpu --input test.en --beam 2 --n-best 1 --json --max-length-ratio 0";
        let expected = sandbox.succeeds(&format!("{translate} --device cpu")).stdout;
        assert_same_translations(&expected, &run(&sandbox, translate, &settings).stdout);
    }
}

#[test]
#[ignore = "needs the CUDA build and the stand-in driver"]
fn the_doctor_shows_each_precision_and_fails_on_a_wrong_kernel() {
    let sandbox = Sandbox::new();
    let stdout = on_gpu(&sandbox, "doctor --report tiny --batch-tokens 30", &[]).stdout;
    for phrase in ["sm_75, sm_80, sm_90", "the driver has CUDA 13.0", "NCCL 2.", "2.6M parameters"]
    {
        assert!(stdout.contains(phrase), "{stdout}");
    }
    let ops = stdout.split_once("op by op").unwrap().1;
    assert!(ops.matches(" ms\n").count() == 6 && ops.contains("attention"), "{stdout}");
    assert_eq!(
        (stdout.matches(" ok ").count(), stdout.matches("GFLOP/s").count()),
        (48, 4),
        "{stdout}"
    );
    let Outcome { status, stdout, .. } =
        run(&sandbox, "doctor", &[("BROKEN", "gru"), ("CAPABILITY", "75")]);
    assert!(
        status == Some(1)
            && stdout.contains("recurrent cells      DIFFERS")
            && !stdout.contains("in bf16"),
        "{stdout}"
    );
}

#[test]
#[ignore = "needs the CUDA build and the stand-in driver"]
fn the_choice_of_device_is_announced_or_explained() {
    let sandbox = sandbox("transformer");
    let train = format!("{TRAIN} {SMALL} --max-steps 1 --out run --overwrite");
    for (flag, setting, status, phrase) in [
        ("", ("GPUS", "0"), 0, "using the CPU: the driver finds no GPU"),
        ("--device cuda", ("GPUS", "0"), 1, "nvidia-smi"),
        ("--device cuda:2", ("GPUS", "2"), 2, "the driver finds 2 GPUs"),
        (
            "--device cuda:1",
            ("CAPABILITY", "75"),
            0,
            "training on cuda:1 (stand-in, compute capability 7.5, 16 GB) in f16",
        ),
        ("", ("OLD_DRIVER", "1"), 0, "training on cuda:0"),
        ("--device cuda:0,1", ("GPUS", "2"), 2, "mpirun"),
        ("", ("OLD_DRIVER", "2"), 1, "update the driver"),
    ] {
        let outcome = run(&sandbox, &format!("{train} {flag}"), &[setting]);
        assert!(
            outcome.status == Some(status) && outcome.stderr.contains(phrase),
            "{}",
            outcome.stderr
        );
    }

    // No machine code was built for this one.
    let unknown = run(&sandbox, &train, &[("OLD_DRIVER", "1"), ("CAPABILITY", "150")]);
    assert!(unknown.status == Some(1) && unknown.stderr.contains("update the driver"));

    // It was linked against the real libraries, and not against their stand-ins.
    let binary = std::fs::read(env!("CARGO_BIN_EXE_vertere")).unwrap();
    for library in ["libcublas.so.13", "libcublasLt.so.13", "libcurand.so.10", "libnccl.so.2"] {
        assert!(memchr::memmem::find(&binary, library.as_bytes()).is_some(), "{library}");
    }
    let mut with_no_driver = sandbox.command("doctor");
    let Outcome { stderr, .. } =
        with_no_driver.env_remove("LD_LIBRARY_PATH").output().unwrap().into();
    let message = stderr.split_once(": ").unwrap().1.trim();
    assert!(include_str!("../../docs/gpu.md").contains(message), "{stderr}");
}
