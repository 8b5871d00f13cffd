//! Where the optimiser's parallel work runs.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::Error;

/// The process that first computed here, to which rayon's global threads belong.
static FIRST_PROCESS: AtomicU32 = AtomicU32::new(0);

thread_local! {
    /// Not shared, since a lock that is held during a fork is never let go in the child.
    static POOL: RefCell<Option<(u32, Arc<ThreadPool>)>> = const { RefCell::new(None) };
}

/// Runs `work`. A forked child has none of its parent's threads, so it gets a pool of its own.
pub(crate) fn compute<T: Send>(work: impl FnOnce() -> Result<T, Error> + Send) -> Result<T, Error> {
    let process = std::process::id();
    let first = FIRST_PROCESS
        .compare_exchange(0, process, SeqCst, SeqCst)
        .map_or_else(|first| first, |_| process);
    if first == process || rayon::current_thread_index().is_some() {
        return work();
    }
    let pool = POOL.with_borrow_mut(|own| match own {
        Some((owner, pool)) if *owner == process => Ok(pool.clone()),
        _ => {
            let pool = Arc::new(ThreadPoolBuilder::new().build()?);
            // Dropping a parent's pool would signal threads that do not exist.
            std::mem::forget(own.replace((process, pool.clone())));
            Ok::<_, rayon::ThreadPoolBuildError>(pool)
        }
    });
    pool.map_err(|error| Error::Busy(format!("using all the threads allowed ({error})")))?
        .install(work)
}
