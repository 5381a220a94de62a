//! Lets the tasks of one thread wait for conditions on the state that they share.

use std::cell::RefCell;
use std::future::poll_fn;
use std::task::{Poll, Waker};

#[derive(Default)]
pub struct Signal(RefCell<Vec<Waker>>);

impl Signal {
    /// Has every waiting task look again.
    pub fn notify(&self) {
        self.0.take().into_iter().for_each(Waker::wake);
    }

    pub async fn until(&self, mut holds: impl FnMut() -> bool) {
        self.until_some(|| holds().then_some(())).await;
    }

    pub async fn until_some<T>(&self, mut find: impl FnMut() -> Option<T>) -> T {
        poll_fn(|context| {
            let Some(found) = find() else {
                let mut waiting = self.0.borrow_mut();
                if !waiting.iter().any(|waker| waker.will_wake(context.waker())) {
                    waiting.push(context.waker().clone());
                }
                return Poll::Pending;
            };
            Poll::Ready(found)
        })
        .await
    }
}
