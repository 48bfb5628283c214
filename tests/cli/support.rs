use std::path::PathBuf;
use std::process::{Command, Output};

/// A temporary folder in which commands run.
pub struct Sandbox(tempfile::TempDir);

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `arguments` is split at white space.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vertere"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.command(arguments).output().unwrap().into()
    }

    #[track_caller]
    pub fn succeeds(&self, arguments: &str) -> Outcome {
        let outcome = self.run(arguments);
        assert_eq!(outcome.status, Some(0), "vertere {arguments}\n{}", outcome.stderr);
        outcome
    }

    /// The JSON that a script of `page` leaves between two `SEEN`s, as the page's only text.
    pub fn seen_in_browser(&self, page: &str) -> serde_json::Value {
        let mut browser =
            Command::new(std::env::var("VERTERE_CHROMIUM").unwrap_or("chromium".into()));
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
                 --disable-background-networking --disable-component-update --dump-dom";
        browser.args(flags.split_whitespace());
        browser.arg(format!("--user-data-dir={}", self.path("profile").display()));
        // Chromium does not start as root with its sandbox on.
        if Command::new("id").arg("-u").output().is_ok_and(|user| user.stdout == b"0\n") {
            browser.arg("--no-sandbox");
        }
        let Outcome { stdout, stderr, .. } = browser.arg(self.path(page)).output().unwrap().into();
        serde_json::from_str(stdout.split("SEEN").nth(1).expect(&stderr)).expect(&stderr)
    }

    /// Expects `status`, and a message that holds each of `phrases`.
    #[track_caller]
    pub fn fails(&self, arguments: &str, status: i32, phrases: &[&str]) {
        let Outcome { status: actual, stderr, .. } = self.run(arguments);
        assert_eq!(actual, Some(status), "vertere {arguments}\n{stderr}");
        assert!(!stderr.contains("bug in vertere"), "{stderr}");
        for phrase in phrases {
            assert!(stderr.contains(phrase), "no {phrase:?} in:\n{stderr}");
        }
    }
}

/// A file of the real data, for ignored tests. They fail when `VERTERE_DATA` is not set.
pub fn real_data(name: &str) -> String {
    let folder = std::env::var("VERTERE_DATA").expect("set VERTERE_DATA to the data folder");
    let path = std::fs::canonicalize(PathBuf::from(folder).join(name)).unwrap();
    path.to_str().unwrap().to_owned()
}
