//! The real binary, in a folder of its own.
#![allow(dead_code, reason = "each test file uses its own part")]

use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

/// Problem T, whose answer is x = z = 0.5. `t.sh` runs `hook.sh` first, with x as $1.
const STUDY: &str = r#"budget = 40
[upper]
maximize = "F"
variables = { x = { min = 0, max = 1, points = 11 } }
[lower]
maximize = "f"
variables = { z = { min = 0, max = 1, points = 11 } }
[[evaluators]]
command = ["sh", "t.sh", "{x}", "{z}"]
outputs = ["F", "f"]
timeout = 30
"#;

const EVALUATOR: &str = r#"read -r query
id=${query#*:}; id=${id%%,*}
. ./hook.sh
echo "some chatter"
LC_ALL=C awk -v x="$1" -v z="$2" -v id="$id" 'BEGIN { n = 0.001 * sin(id * 12.9898)
    printf "{\"F\": %.12g, \"f\": %.12g}\n", n - (x - 0.3)^2 - (z - 0.7)^2, n - (z - x)^2 }'
"#;

pub struct Folder(pub TempDir);

impl Folder {
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn t(hook: &str) -> Self {
        let folder = Self::empty();
        [("study.toml", STUDY), ("t.sh", EVALUATOR), ("hook.sh", hook)]
            .iter()
            .for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap_or_default()
    }

    pub fn edit(&self, from: &str, to: &str) {
        self.write("study.toml", &self.read("study.toml").replace(from, to));
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_bilbo"));
        command
            .args(arguments.split(' '))
            .current_dir(self.0.path())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    /// Standard output and standard error, given that the command ends with `status`.
    #[track_caller]
    pub fn expect(&self, status: i32, arguments: &str) -> (String, String) {
        texts(status, self.command(arguments).output().unwrap())
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.expect(0, &format!("{arguments} --json")).0).unwrap()
    }

    /// Waits until a hook has written a whole line to the file `name`.
    pub fn await_line(&self, name: &str) -> String {
        eventually(|| self.read(name).ends_with('\n'));
        self.read(name).trim().to_owned()
    }
}

#[track_caller]
pub fn texts(status: i32, output: Output) -> (String, String) {
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "{stdout}{stderr}");
    (stdout, stderr)
}

/// The deadline only keeps a broken build from hanging.
#[track_caller]
pub fn eventually(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn assert_solved(status: &Value) {
    assert_eq!(
        status["recommendation"]["point"],
        serde_json::json!({"x": 0.5, "z": 0.5}),
        "{status}"
    );
}

/// A study of `a` and a label, whose evaluator of `y` has these `settings`.
pub fn study(settings: &str) -> Folder {
    let folder = Folder::empty();
    let variables =
        r#"a = { min = 0, max = 1 }, tag = { values = ["$(touch pwned); {{a}} {id}"] }"#;
    let text = format!(
        "budget = 8\nformulas.twice = '2 * a'\n[upper]\nmaximize = 'y'\nvariables = {{ {variables} }}\n[[evaluators]]\noutputs = ['y']\n{settings}"
    );
    folder.write("study.toml", &text);
    folder
}

pub fn results(folder: &Folder) -> Vec<Value> {
    let (lines, _) = folder.expect(0, "results study.toml --json");
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn runs(folder: &Folder) -> Vec<String> {
    let entries = std::fs::read_dir(folder.0.path().join("study.runs")).into_iter().flatten();
    let mut names =
        Vec::from_iter(entries.map(|own| own.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

/// Whether a Slurm may be used. `.ci/with-slurm` starts a private one, so no test ever submits to a real cluster.
pub fn has_slurm() -> bool {
    let is_there = std::env::var_os("BILBO_TEST_SLURM").is_some();
    if !is_there {
        // `eprintln!` would be captured.
        let text = b"skipped a test that needs Slurm: run the tests under .ci/with-slurm\n";
        std::io::Write::write_all(&mut std::io::stderr(), text).unwrap();
    }
    is_there
}
