//! A node's handle on the log: reads from memory, writes through the writer.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use futures_util::future::BoxFuture;
use grantbook_core::engine::billing;
use grantbook_core::{Book, Id, Mode, Timestamp};
use parking_lot::{Mutex, RwLock};
use tokio::sync::{Notify, Semaphore, mpsc, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::health::{Fault, FaultKind, Trouble};
use crate::idle::Activity;
use crate::load::{LoadedBook, load};
use crate::writer::{Command, QUEUE_BYTES_MAX, QUEUE_WRITES_MAX, Write, Writer};
use crate::{Db, Error, Result, migrate, upkeep};

#[derive(Clone, Debug)]
pub struct Config {
    /// None takes the log's own, for a tool that only maintains it.
    pub mode: Option<Mode>,
    /// Default 5 s. A node that has not seen the log's head for this long answers 503. Longer rides out
    /// a database outage on old answers; shorter makes a revocation certain sooner.
    pub staleness_max: Duration,
    /// Default 60 s. How often overage is gathered into reports for Stripe.
    pub overage_interval: Duration,
    /// Default 2 s. How often an idle node looks at the log's head. Longer saves traffic, and a worker that serves
    /// no requests can then be that late with the first change after a quiet time.
    pub idle_poll_interval: Duration,
    /// Default none. Counted calls of this age move from the table `log` into compressed blocks.
    pub seal_after: Option<Duration>,
}

#[derive(Clone)]
pub struct Store(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub db: Db,
    pub config: Config,
    pub memory: RwLock<LoadedBook>,
    pub commands: mpsc::UnboundedSender<Command>,
    /// What is left of the bounds on queued writes.
    pub queue_places: Arc<Semaphore>,
    pub queue_bytes: Arc<Semaphore>,
    /// Asks the writer to look at the head now.
    pub poll: Notify,
    /// The last position published. It is also sent when a batch queued something and logged nothing.
    pub published: watch::Sender<u64>,
    pub started: Instant,
    /// Until when, in milliseconds since `started`, memory may be answered from.
    pub fresh_until_ms: AtomicU64,
    /// Whether `fault` is None, and so writes are tried.
    pub database_up: AtomicBool,
    /// What the last poll found wrong.
    pub fault: Mutex<Option<Fault>>,
    pub pool_fault: Mutex<Option<Fault>>,
    pub write_trouble: Trouble,
    pub activity: Activity,
    /// The database's clock less this node's.
    pub clock_offset_us: AtomicI64,
    /// The last rebuild whose reading memory holds.
    pub reloaded_seq: AtomicU64,
    /// The last event after which every subject is known to have been projected.
    pub swept_seq: AtomicU64,
    pub key_uses: Mutex<KeyUses>,
    pub stopping: CancellationToken,
    pub upkeep: TaskTracker,
}

#[derive(Default)]
pub(crate) struct KeyUses {
    /// The keys that were noted within the last minute, which a key in steady use need not be again.
    pub noted: HashMap<Id, Timestamp>,
    pub unsaved: Vec<(Id, Timestamp)>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            mode: None,
            staleness_max: Duration::from_secs(5),
            overage_interval: Duration::from_secs(60),
            idle_poll_interval: Duration::from_secs(2),
            seal_after: None,
        }
    }
}

impl Store {
    /// Migrates, loads memory, records or checks the mode, and starts the writer and the upkeep.
    pub fn open(db: Db, config: Config) -> BoxFuture<'static, Result<Self>> {
        Box::pin(async move {
            let prepare = async || {
                migrate(&db).await?;
                load(db.clone()).await
            };
            let state = match prepare().await {
                // It has been noticed now.
                Err(error) if error.shows_a_pooler() => prepare().await?,
                prepared => prepared?,
            };
            let (commands, inbox) = mpsc::unbounded_channel();
            let store = Self(Arc::new(Shared {
                db,
                memory: RwLock::default(),
                commands,
                queue_places: Arc::new(Semaphore::new(QUEUE_WRITES_MAX)),
                queue_bytes: Arc::new(Semaphore::new(QUEUE_BYTES_MAX)),
                poll: Notify::new(),
                published: watch::Sender::new(0),
                started: Instant::now(),
                fresh_until_ms: AtomicU64::new(0),
                database_up: AtomicBool::new(true),
                fault: Mutex::default(),
                pool_fault: Mutex::default(),
                write_trouble: Trouble::default(),
                activity: Activity::default(),
                clock_offset_us: AtomicI64::new(0),
                reloaded_seq: AtomicU64::new(0),
                swept_seq: AtomicU64::new(0),
                key_uses: Mutex::default(),
                stopping: CancellationToken::new(),
                upkeep: TaskTracker::new(),
                config,
            }));
            store.0.stir();
            Writer::start(store.0.clone(), state, inbox)?;
            match store.record_mode().await {
                Err(error) if error.shows_a_pooler() => store.record_mode().await?,
                recorded => recorded?,
            }
            upkeep::spawn(&store);
            if crate::jobs::state(store.db(), crate::rebuild::OWED_JOB).await? && !store.is_read_only() {
                tracing::warn!("the projection tables are not whole; rebuilding");
                store.rebuild("system:serve".into(), &crate::unwatched()).await?;
            }
            Ok(store)
        })
    }

    /// A database that is read-only can be served, if it has this node's mode already.
    async fn record_mode(&self) -> Result<()> {
        let mode = self.0.config.mode.clone();
        if !self.reaches_head().await && self.is_read_only() {
            let is_recorded = mode.is_none() || billing::mode(&self.0.memory.read().book) == mode.as_ref();
            if is_recorded {
                return Ok(());
            }
        }
        let start = Write::new("system:serve", move |cx| {
            mode.as_ref().map_or(Ok(()), |mode| billing::start(cx.tx, mode))
        });
        self.write(start).await.map(drop)
    }

    /// Stops the upkeep, and waits for the writes already queued.
    pub async fn close(&self) {
        self.0.stopping.cancel();
        self.0.upkeep.close();
        self.0.upkeep.wait().await;
        if let Err(error) = upkeep::flush_key_uses(self).await {
            tracing::warn!(%error, "the last uses of keys were not saved");
        }
        let (done, stopped) = tokio::sync::oneshot::channel();
        let _ = self.0.commands.send(Command::Stop(done));
        let _ = stopped.await;
    }

    /// Reads memory, unless it may be out of date. `read` must be quick: writes wait for it.
    pub fn read<T>(&self, read: impl FnOnce(&Book, Timestamp) -> T) -> Result<T> {
        if !self.is_fresh() {
            let limit = self.0.config.staleness_max;
            return Err(self.0.refusal(&format!(
                "this node has not seen the log's head for over {limit:?}, and will not guess"
            )));
        }
        Ok(read(&self.0.memory.read().book, self.now()))
    }

    /// A copy of memory that shares its rows, for long reads. Taking it costs the same however large the book.
    pub fn snapshot(&self) -> Result<Book> {
        self.read(|book, _| book.clone())
    }

    /// Reads a copy of memory on a thread of its own, so that neither writes nor other requests wait.
    pub async fn read_long<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Book, Timestamp) -> T + Send + 'static,
    ) -> Result<T> {
        let book = self.snapshot()?;
        let now = self.now();
        Ok(tokio::task::spawn_blocking(move || read(&book, now)).await?)
    }

    /// A copy with its hash, for a replica. Between a rebuild and this node's change-over there is none to
    /// give: the replica would keep the old reading for good.
    pub fn settled_snapshot(&self) -> Result<(Book, grantbook_core::Digest)> {
        self.read(|_, _| ())?;
        let reloaded_seq = self.0.reloaded_seq.load(Relaxed);
        let LoadedBook { book, hash, .. } = self.loaded();
        if grantbook_core::engine::sync::rebuilt_seq(&book) > reloaded_seq {
            return Err(Error::Unavailable("this node is loading a rebuilt state; try again shortly".into()));
        }
        Ok((book, hash))
    }

    /// The metadata key with which to read a payload. The writer reads it again if that has changed.
    pub fn subject_key(&self) -> Id {
        self.0.memory.read().book.catalog().subject_key().into()
    }

    /// Whether the log says whose Stripe events count.
    pub fn has_mode(&self) -> bool {
        billing::mode(&self.0.memory.read().book).is_some()
    }

    pub fn is_livemode(&self) -> bool {
        billing::mode(&self.0.memory.read().book).is_some_and(|mode| mode.livemode)
    }

    /// The Connect account whose events count.
    pub fn account(&self) -> Option<Id> {
        grantbook_core::engine::billing::mode(&self.0.memory.read().book)?.account.clone()
    }

    /// A long read that leaves an idle node idle, for finding work that is then decided under the log's lock.
    pub(crate) async fn read_however_old<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Book, Timestamp) -> T + Send + 'static,
    ) -> Result<T> {
        let book = self.loaded().book;
        let now = self.now();
        Ok(tokio::task::spawn_blocking(move || read(&book, now)).await?)
    }

    /// A copy of memory, however old.
    pub(crate) fn loaded(&self) -> LoadedBook {
        self.0.memory.read().clone()
    }

    /// The database's time. Nodes whose own clocks disagree still agree on this.
    pub fn now(&self) -> Timestamp {
        crate::db::second_of(local_clock_us() + self.0.clock_offset_us.load(Relaxed))
    }

    pub fn seq(&self) -> u64 {
        *self.0.published.borrow()
    }

    /// Whether memory reached `seq` within `patience`.
    pub async fn wait_for(&self, seq: u64, patience: Duration) -> bool {
        if self.seq() >= seq {
            return true;
        }
        if !patience.is_zero() {
            self.0.poll.notify_one();
        }
        let mut published = self.0.published.subscribe();
        matches!(
            tokio::time::timeout(patience, published.wait_for(|&published| published >= seq)).await,
            Ok(Ok(_))
        )
    }

    /// Changes whenever there may be new work for the outbox.
    pub fn changes(&self) -> watch::Receiver<u64> {
        self.0.published.subscribe()
    }

    pub fn is_fresh(&self) -> bool {
        self.0.age_ms() < self.0.fresh_until_ms.load(Relaxed)
    }

    /// How long ago memory was last known to be at the log's head.
    pub fn lag(&self) -> Duration {
        self.0.started.elapsed().saturating_sub(Duration::from_millis(self.0.head_seen_ms()))
    }

    /// The lag, less what an idle node has on purpose.
    pub fn unplanned_lag(&self) -> Duration {
        let planned = if self.0.is_watching() { Duration::ZERO } else { self.0.config.idle_poll_interval };
        self.lag().saturating_sub(planned)
    }

    /// Whether every subject has been projected since the last new catalog, target or rebuild.
    pub fn is_swept(&self) -> bool {
        grantbook_core::engine::sync::sweep_seq(&self.0.memory.read().book) <= self.0.swept_seq.load(Relaxed)
    }

    /// Whether the log's head can be read now, and not just a moment ago.
    pub async fn reaches_head(&self) -> bool {
        let asked = Instant::now();
        let asked_ms = self.0.age_ms();
        self.0.poll.notify_one();
        while self.is_database_up() && asked.elapsed() < self.0.config.staleness_max {
            if self.is_fresh() && self.0.head_seen_ms() >= asked_ms {
                return true;
            }
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        false
    }

    pub fn is_database_up(&self) -> bool {
        self.0.database_up.load(Relaxed)
    }

    pub fn queued_writes(&self) -> usize {
        QUEUE_WRITES_MAX - self.0.queue_places.available_permits()
    }

    pub fn db(&self) -> &Db {
        &self.0.db
    }

    /// Notes that a key was used. It is saved later, so that no call waits for it.
    pub fn note_key_use(&self, key_id: &Id, at: Timestamp) {
        let mut uses = self.0.key_uses.lock();
        if !uses.noted.contains_key(key_id) {
            uses.noted.insert(key_id.clone(), at);
            uses.unsaved.push((key_id.clone(), at));
        }
    }
}

impl Shared {
    pub fn age_ms(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    pub fn head_seen_ms(&self) -> u64 {
        self.fresh_until_ms.load(Relaxed).saturating_sub(self.config.staleness_max.as_millis() as u64)
    }

    /// Why a request cannot be served: `otherwise`, unless more is known than that the database is away.
    pub fn refusal(&self, otherwise: &str) -> Error {
        let fault = self.fault.lock().clone().filter(|fault| fault.kind != FaultKind::Unavailable);
        Error::Unavailable(fault.map_or_else(|| otherwise.to_owned(), |fault| fault.detail))
    }
}

pub(crate) fn local_clock_us() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as i64)
}
