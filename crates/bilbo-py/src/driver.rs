//! The study's own run loop, with Python objects to evaluate and to watch.

use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;
use std::time::Duration;

use bilbo_study::{Commands, Error, Evaluators, Outcome, Query, Study};
use pyo3::prelude::*;

use crate::{Answer, raised};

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

    fn finished(&mut self, patience: Duration) -> Option<(u64, Outcome)> {
        let finished = |py: Python| {
            self.0
                .call_method1(py, "finished", (patience.as_secs_f64(),))?
                .extract::<Option<(u64, Answer)>>(py)
        };
        self.1.call(finished)?.map(|(id, answer)| (id, answer.into()))
    }

    fn stop(&mut self) -> Vec<String> {
        self.1.call(|py| self.0.call_method0(py, "stop").map(drop));
        Vec::new()
    }
}

/// The study file's commands. Python hears of a signal only when it runs, so it is asked before any
/// outcome is let through.
struct Watched<'a> {
    commands: Commands,
    is_calm: &'a dyn Fn() -> bool,
}

impl Evaluators for Watched<'_> {
    fn can_run(&self, outputs: &[String]) -> bool {
        self.commands.can_run(outputs)
    }

    fn start(&mut self, query: &Query) -> Result<(), Error> {
        if (self.is_calm)() { self.commands.start(query) } else { Err(Error::Interrupted) }
    }

    fn finished(&mut self, patience: Duration) -> Option<(u64, Outcome)> {
        self.commands.finished(patience).filter(|_| (self.is_calm)())
    }

    fn room_for(&mut self, wanted: usize) -> usize {
        self.commands.room_for(wanted)
    }

    fn stop(&mut self) -> Vec<String> {
        self.commands.stop()
    }
}

/// Without `functions`, the study file's commands are run.
pub fn run(
    study: &mut Study,
    functions: Option<Py<PyAny>>,
    workers: usize,
    observe: &Py<PyAny>,
) -> PyResult<()> {
    let (caught, counts) = (Caught::default(), Cell::new((0, 0)));
    // Running Python code is what lets a signal through.
    let is_calm = || {
        caught.call(|py| observe.call1(py, counts.get()).map(drop));
        caught.0.borrow().is_none()
    };
    let mut evaluators: Box<dyn Evaluators> = match functions {
        Some(functions) => Box::new(Functions(functions, &caught)),
        None => Box::new(Watched {
            commands: Commands::new(study.file(), Default::default()),
            is_calm: &is_calm,
        }),
    };
    let result = study.run(&mut *evaluators, workers, |progress| {
        counts.set((progress.evaluations, progress.failed));
        if is_calm() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    caught.0.take().map_or_else(|| result.map_err(raised), Err)
}
