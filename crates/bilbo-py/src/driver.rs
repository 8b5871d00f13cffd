//! The study's own run loop, with Python objects to evaluate and to watch.

use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;
use std::time::Duration;

use bilbo_study::{
    Check, Commands, Error, Evaluators, Fingerprint, Finished, Point, Query, RunOptions, Study,
};
use pyo3::prelude::*;

use crate::{Answer, NativeStudy, raised};

/// The first exception from a call into Python. It ends the run, and is raised afterwards.
#[derive(Default)]
struct Caught(RefCell<Option<PyErr>>);

impl Caught {
    fn call<T>(&self, work: impl FnOnce(Python) -> PyResult<T>) -> Option<T> {
        Python::attach(work).map_err(|error| _ = self.0.borrow_mut().get_or_insert(error)).ok()
    }
}

struct Functions<'a>(Py<PyAny>, &'a Caught);

impl Evaluators for Functions<'_> {
    fn can_run(&self, _: &[String]) -> bool {
        true
    }

    fn start(&mut self, query: &Query) -> Result<(), Error> {
        let query = serde_json::json!(query).to_string();
        self.1
            .call(|py| self.0.call_method1(py, "start", (query,)).map(drop))
            .ok_or(Error::Interrupted)
    }

    fn finished(&mut self, patience: Duration) -> Option<Finished> {
        let finished = |py: Python| {
            let ended = self.0.call_method1(py, "finished", (patience.as_secs_f64(),))?;
            let Some((id, answer)) = ended.extract::<Option<(u64, Answer)>>(py)? else {
                return Ok(None);
            };
            let mut finished = Finished::new(id, answer.at(Point::new()));
            finished.time = Duration::try_from_secs_f64(
                self.0.call_method1(py, "time_taken", (id,))?.extract(py)?,
            )
            .ok();
            Ok(Some(finished))
        };
        self.1.call(finished)?
    }

    fn stop(&mut self) {
        self.1.call(|py| self.0.call_method0(py, "stop").map(drop));
    }
}

/// The study file's commands. Python hears of a signal only when it runs, so it is asked before any
/// outcome is let through.
struct Watched<'a> {
    commands: Commands,
    has_no_signal: &'a dyn Fn() -> bool,
}

impl Evaluators for Watched<'_> {
    fn can_run(&self, outputs: &[String]) -> bool {
        self.commands.can_run(outputs)
    }

    fn prepare(&mut self, seed: u64, workers: usize) -> Result<usize, Error> {
        self.commands.prepare(seed, workers)
    }

    fn fingerprint(&self, outputs: &[String]) -> Option<Fingerprint> {
        self.commands.fingerprint(outputs)
    }

    fn recorded(&mut self, id: u64, has_failed: bool) {
        self.commands.recorded(id, has_failed);
    }

    fn start(&mut self, query: &Query) -> Result<(), Error> {
        self.commands.start(query)
    }

    fn finished(&mut self, patience: Duration) -> Option<Finished> {
        self.commands.finished(patience).filter(|_| (self.has_no_signal)())
    }

    fn stop(&mut self) {
        self.commands.stop();
    }

    fn commands(&mut self) -> Option<&mut Commands> {
        Some(&mut self.commands)
    }

    fn take_notices(&mut self) -> Vec<String> {
        self.commands.take_notices()
    }
}

/// Calls `callback` with the study. The run has borrowed its Python object, so it moves to another meanwhile.
fn lend(py: Python, study: &mut Study, callback: &Py<PyAny>) -> PyResult<bool> {
    let borrower = Bound::new(py, NativeStudy(Study::in_memory(study.file().clone())))?;
    std::mem::swap(study, &mut borrower.try_borrow_mut()?.0);
    let result = callback.call1(py, (&borrower,)).and_then(|stop| stop.extract(py));
    // A thread that the callback started may still be using it.
    loop {
        match borrower.try_borrow_mut() {
            Ok(mut own) => break std::mem::swap(study, &mut own.0),
            Err(_) => py.detach(|| std::thread::sleep(Duration::from_millis(1))),
        }
    }
    result
}

/// Without `functions`, the study file's commands are run.
pub fn run(
    study: &mut Study,
    functions: Option<Py<PyAny>>,
    options: RunOptions,
    observe: &Py<PyAny>,
    callback: Option<&Py<PyAny>>,
) -> PyResult<()> {
    let (caught, counts) = (Caught::default(), Cell::new((0, 0)));
    // Running Python code is what lets a signal through.
    let has_no_signal = || {
        caught.call(|py| observe.call1(py, counts.get()).map(drop));
        caught.0.borrow().is_none()
    };
    let mut evaluators: Box<dyn Evaluators> = match functions {
        Some(functions) => Box::new(Functions(functions, &caught)),
        None => Box::new(Watched {
            commands: Commands::new(study.file(), Default::default()),
            has_no_signal: &has_no_signal,
        }),
    };
    let options = callback.into_iter().fold(options, |options, callback| {
        options.with_callback(|study| match caught.call(|py| lend(py, study, callback)) {
            Some(false) => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        })
    });
    let result = study.run_with(&mut *evaluators, options, |progress| {
        counts.set((progress.evaluations, progress.failed));
        if has_no_signal() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    caught.0.take().map_or_else(|| result.map_err(raised), Err)
}

/// `observe` is called often, and raises to stop the check.
pub fn check(study: &mut Study, observe: &Py<PyAny>) -> PyResult<Vec<Check>> {
    let (caught, commands) = (Caught::default(), Commands::new(study.file(), Default::default()));
    let result = study.check(commands, || match caught.call(|py| observe.call0(py).map(drop)) {
        Some(()) => ControlFlow::Continue(()),
        None => ControlFlow::Break(()),
    });
    caught.0.take().map_or_else(|| result.map_err(raised), Err)
}
