//! `bilbo._native`: a [`Study`] for the Python package to wrap. Structured values cross as JSON.
#![cfg(feature = "python")]

mod driver;

use std::path::PathBuf;
use std::time::Duration;

use bilbo_study::{ChartKind, Error, Observation, Outcome, Point, RunOptions, Study, StudyFile};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pyo3::create_exception!(
    bilbo,
    StudyError,
    PyRuntimeError,
    "A study could not go on. Nothing recorded is lost."
);

fn raised(error: Error) -> PyErr {
    match error {
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        Error::Io { ref source, .. } => match source.raw_os_error() {
            Some(code) => PyOSError::new_err((code, error.to_string())),
            None => PyOSError::new_err(error.to_string()),
        },
        // A study made from keyword arguments has no lines that its user has seen.
        Error::At { path: None, message, .. } => PyValueError::new_err(message),
        error if error.is_bad_input() => PyValueError::new_err(error.to_string()),
        error => StudyError::new_err(error.to_string()),
    }
}

fn invalid(error: impl ToString) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// The values of a finished evaluation, each with any standard error, or else why it failed.
#[derive(FromPyObject)]
enum Answer {
    Failed(String),
    Values(Vec<(String, f64, Option<f64>)>),
}

impl Answer {
    /// `moved` holds the variables that were not as asked.
    fn at(self, moved: Point) -> Outcome {
        let all = match self {
            Self::Failed(error) => return Outcome::Failed(error),
            Self::Values(all) => all,
        };
        let sds = all.iter().filter_map(|(name, _, sd)| Some((name.clone(), (*sd)?))).collect();
        let values = all.into_iter().map(|(name, value, _)| (name, value)).collect();
        Outcome::Observed(Observation::new(moved, values).with_sds(sds))
    }
}

fn point(json: &str) -> PyResult<Point> {
    serde_json::from_str(json).map_err(invalid)
}

#[pyclass(name = "Study")]
struct NativeStudy(Study);

impl NativeStudy {
    /// Does `work` without the GIL, and gives its result as JSON.
    fn json<T: serde::Serialize + Send>(
        &mut self,
        py: Python,
        work: impl FnOnce(&mut Study) -> Result<T, Error> + Send,
    ) -> PyResult<String> {
        serde_json::to_string(&py.detach(|| work(&mut self.0)).map_err(raised)?).map_err(invalid)
    }
}

#[pymethods]
impl NativeStudy {
    #[new]
    fn new(py: Python, text: &str, path: Option<PathBuf>) -> PyResult<Self> {
        let file = StudyFile::parse(text).map_err(raised)?;
        let open = || match path {
            Some(path) => Study::with_journal(file.with_path(&path)?, Study::journal_path(path)),
            None => Ok(Study::in_memory(file)),
        };
        py.detach(open).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<Self> {
        py.detach(|| Study::open(path)).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn unpack(py: Python, text: &str) -> PyResult<Self> {
        py.detach(|| Study::unpack(text)).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn export(py: Python, path: PathBuf) -> PyResult<String> {
        py.detach(|| Study::export_journal(Study::journal_path(path))).map_err(raised)
    }

    fn pack(&self) -> PyResult<String> {
        self.0.pack().map_err(raised)
    }

    fn labels(&self, variable: &str) -> Vec<String> {
        self.0.file().labels(variable).to_vec()
    }

    fn budget(&self) -> usize {
        self.0.file().budget()
    }

    fn set_budget(&mut self, budget: usize) -> PyResult<()> {
        self.0
            .file()
            .clone()
            .with_budget(budget)
            .and_then(|file| self.0.set_file(file))
            .map_err(raised)
    }

    /// The cost limit, the target and the gap.
    fn limits(&self) -> [Option<f64>; 3] {
        let (target, gap) = self.0.file().goal();
        [self.0.file().cost_limit(), target, gap]
    }

    fn set_limits(&mut self, limits: [Option<f64>; 3]) -> PyResult<()> {
        let file = self
            .0
            .file()
            .clone()
            .with_cost_limit(limits[0])
            .and_then(|own| own.with_goal(limits[1], limits[2]));
        file.and_then(|file| self.0.set_file(file)).map_err(raised)
    }

    fn declare(&mut self, outputs: Vec<String>) -> PyResult<()> {
        let file = self.0.file().clone().with_outputs(&outputs);
        file.and_then(|file| file.check().and_then(|()| self.0.set_file(file))).map_err(raised)
    }

    fn join(&mut self, outputs: Vec<String>) -> PyResult<()> {
        self.0
            .file()
            .clone()
            .with_joint_outputs(&outputs)
            .and_then(|file| self.0.set_file(file))
            .map_err(raised)
    }

    fn variables(&self) -> Vec<&str> {
        self.0.file().all_variables()
    }

    fn conditional(&self) -> Vec<&str> {
        self.variables()
            .into_iter()
            .filter(|name| self.0.file().condition(name).is_some())
            .collect()
    }

    fn evaluators(&self) -> Vec<Vec<String>> {
        self.0
            .file()
            .evaluators()
            .into_iter()
            .filter(|own| !self.0.file().is_only_imported(own))
            .map(<[String]>::to_vec)
            .collect()
    }

    fn take_notices(&mut self) -> Vec<String> {
        self.0.take_notices()
    }

    fn ask(&mut self, py: Python, imposed: &str) -> PyResult<String> {
        let imposed = point(imposed)?;
        self.json(py, |study| study.ask_given(&imposed))
    }

    fn tell(&mut self, py: Python, id: u64, answer: Answer, moved: &str) -> PyResult<()> {
        let outcome = answer.at(point(moved)?);
        py.detach(|| self.0.tell(id, outcome)).map_err(raised)
    }

    fn enqueue(&mut self, py: Python, json: &str) -> PyResult<()> {
        let point = point(json)?;
        py.detach(|| self.0.enqueue(&point)).map_err(raised)
    }

    fn cancel(&mut self, py: Python, id: u64) -> PyResult<()> {
        py.detach(|| self.0.cancel(id)).map_err(raised)
    }

    fn stop(&mut self, py: Python, now: bool) -> PyResult<bool> {
        py.detach(|| self.0.stop(now)).map_err(raised)
    }

    fn retract(&mut self, py: Python, id: u64) -> PyResult<String> {
        self.json(py, |study| study.retract(id))
    }

    fn retract_stale(&mut self, py: Python) -> PyResult<usize> {
        py.detach(|| self.0.retract_stale()).map_err(raised)
    }

    fn predict(&mut self, py: Python, json: &str) -> PyResult<String> {
        let point = point(json)?;
        self.json(py, |study| study.predict(&point))
    }

    fn response(&mut self, py: Python, json: &str) -> PyResult<String> {
        let choice = point(json)?;
        self.json(py, |study| study.response(&choice))
    }

    fn best_choices(&mut self, py: Python, count: usize) -> PyResult<String> {
        self.json(py, |study| study.best_choices(count))
    }

    fn history(&mut self, py: Python, count: usize) -> PyResult<String> {
        self.json(py, |study| study.history(count))
    }

    /// The explanation as JSON, its sentences and its table.
    fn explain(
        &mut self,
        py: Python,
        imposed: &str,
    ) -> PyResult<(String, Vec<String>, Vec<Vec<String>>)> {
        let imposed = point(imposed)?;
        let (found, file) =
            (py.detach(|| self.0.explain_given(&imposed)).map_err(raised)?, self.0.file());
        let json = serde_json::to_string(&found).map_err(invalid)?;
        Ok((json, file.describe_explanation(&found), file.tabulate_explanation(&found)))
    }

    fn results(&mut self, py: Python) -> PyResult<String> {
        self.json(py, Study::results)
    }

    fn charts(&mut self, py: Python, kind: &str) -> PyResult<Vec<String>> {
        let kind = match kind {
            "progress" => ChartKind::Progress,
            "response" => ChartKind::Response,
            "slice" => ChartKind::Slice,
            "front" => ChartKind::Front,
            "distribution" => ChartKind::Distribution,
            "cheap" => ChartKind::Cheap,
            "fit" => ChartKind::Fit,
            "explanation" => ChartKind::Explanation,
            _ => {
                return Err(invalid(format!(
                    "there is no chart {kind:?}; ask for progress, response, slice, fit, front, distribution, cheap or explanation"
                )));
            }
        };
        py.detach(|| self.0.charts(kind)).map_err(raised)
    }

    fn pending(&mut self, py: Python) -> PyResult<String> {
        self.json(py, Study::pending)
    }

    /// The status as JSON, and the notes on its constraints.
    fn status(&mut self, py: Python, imposed: &str) -> PyResult<(String, Vec<String>)> {
        let imposed = point(imposed)?;
        let status = py.detach(|| self.0.status_given(&imposed)).map_err(raised)?;
        Ok((status.json_with_times(), self.0.file().describe_constraints(&status)))
    }

    fn failures(&mut self, py: Python) -> PyResult<String> {
        self.json(py, Study::failures)
    }

    fn observations(&mut self, py: Python) -> PyResult<String> {
        self.json(py, Study::observations)
    }

    fn add_observations(&mut self, py: Python, observations: &str) -> PyResult<usize> {
        let observations = serde_json::from_str(observations).map_err(invalid)?;
        Ok(py.detach(|| self.0.add_observations(observations)).map_err(raised)?.added)
    }

    fn report(&mut self, py: Python, title: &str) -> PyResult<String> {
        py.detach(|| self.0.report(title)).map_err(raised)
    }

    fn check(&mut self, py: Python, observe: Py<PyAny>) -> PyResult<String> {
        serde_json::to_string(&py.detach(|| driver::check(&mut self.0, &observe))?).map_err(invalid)
    }

    #[expect(clippy::too_many_arguments, reason = "Python passes each option by position")]
    fn run(
        &mut self,
        py: Python,
        evaluators: Option<Py<PyAny>>,
        workers: usize,
        time_limit: Option<f64>,
        observe: Py<PyAny>,
        callback: Option<Py<PyAny>>,
        confirming: Option<(usize, Option<String>)>,
        keep_stale: bool,
        detach: bool,
    ) -> PyResult<()> {
        let (confirming, choice) = confirming.unzip();
        let choice = choice.flatten().map(|json| point(&json)).transpose()?;
        let limit = time_limit.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        py.detach(|| {
            let options =
                limit.into_iter().fold(RunOptions::new(workers), RunOptions::with_time_limit);
            let options = confirming.into_iter().fold(options, RunOptions::confirming);
            let options = choice.into_iter().fold(options, RunOptions::at);
            let options = if keep_stale { options.keeping_stale() } else { options };
            let options = if detach { options.detaching() } else { options };
            driver::run(&mut self.0, evaluators, options, &observe, callback.as_ref())
        })
    }
}

#[pyfunction]
fn settling_time(seconds: f64) -> f64 {
    let duration = Duration::try_from_secs_f64(seconds).unwrap_or_default();
    bilbo_study::settling_time(duration).as_secs_f64()
}

#[pyfunction]
fn to_toml(json: &str) -> PyResult<String> {
    toml::to_string(&serde_json::from_str::<serde_json::Value>(json).map_err(invalid)?)
        .map_err(invalid)
}

#[pymodule(name = "_native")]
fn native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<NativeStudy>()?;
    module.add_function(wrap_pyfunction!(to_toml, module)?)?;
    module.add_function(wrap_pyfunction!(settling_time, module)?)?;
    module.add("StudyError", module.py().get_type::<StudyError>())?;
    module.add("VERSION", env!("CARGO_PKG_VERSION"))
}
