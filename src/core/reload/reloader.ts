import type { Config } from "../../config/config.ts";
import { diffTrees } from "../../config/diff.ts";
import { FileWatcher } from "../../config/watch/file-watcher.ts";
import { type HotReload, hotReloadIn } from "../../config/watch/settings.ts";
import { flattenErrors, ObsError, toObsError } from "../../platform/errors.ts";
import { collectGarbage } from "../../platform/garbage.ts";
import type { Snapshot } from "../snapshot.ts";
import { Debounce } from "./debounce.ts";
import { isBeingWritten, looksUnfinished, losesGuard, readTheSame, refuseVanished } from "./unfinished.ts";

/** Files that look half written are believed once they have stayed the same for this long. */
const SETTLE_MS = 2000;
/** While a writer has one open the wait goes on, but not for ever: some programs never close a file. */
const OPEN_FILE = { pauseMs: 500, mostMs: 60_000 };

export interface Loaded {
  readonly snapshot: Snapshot;
  readonly config: Config;
}

export interface ConfigChange extends Loaded {
  readonly previous: Config;
  readonly changes: ReturnType<typeof diffTrees>;
}

/** The next reload waits for it, so it must not wait for `reload()`. */
export type Subscriber = (change: ConfigChange) => void | Promise<void>;

/** This is how a reload ended. It has both parts if a subscriber threw and the new config stayed all the same. */
export interface ReloadResult {
  readonly applied: ConfigChange | undefined;
  readonly rejection: ObsError | undefined;
}

export interface ReloaderOptions {
  /** Says whether to watch, whatever `hotReload.enabled` says. */
  readonly force?: boolean | undefined;
  /** A change to one of these files also prompts a reload. */
  readonly files?: readonly string[];
  /** Frees each old snapshot at once, which keeps memory level. It pauses the process, so it is not for a library. */
  readonly collect?: boolean;
  /** Reloads the control keys too, which otherwise stay as they were first read. */
  readonly succession?: Succession;
  /** Hears how each reload ended, after the subscribers. */
  readonly settled?: ((result: ReloadResult) => void) | undefined;
}

export interface Succession {
  /** Files that look half written are believed after this long. */
  readonly settleMs: number;
  /** Begins a load. */
  next(): Snapshot;
  /** Puts a valid load in force, or throws and changes nothing. */
  adopt(loaded: Loaded): Promise<void>;
  /** Lists what to watch besides the config's files. */
  files(): readonly string[];
}

interface Subscription {
  readonly subscriber: Subscriber;
  readonly always: boolean;
}

/** Holds the last good config, and replaces it as its files and sources change. */
export class Reloader {
  readonly #first: Snapshot;
  readonly #options: ReloaderOptions;
  readonly #subscriptions = new Set<Subscription>();
  readonly #rejectionListeners = new Set<(error: ObsError) => void>();
  readonly #debounce = new Debounce(() => void this.#enqueue());
  #current: Loaded;
  #watcher: FileWatcher | undefined;
  #running: Promise<void> = Promise.resolve();
  #queued: Promise<void> | undefined;
  /** This is kept so that a source that is polled does not report one fault at every poll. */
  #lastRejection: string | undefined;
  /** This is the fault of the reload under way, reported before or not. */
  #rejection: ObsError | undefined;
  #staleControl = "";
  /** Ends the wait for files to settle, if there is one. */
  #wake: (() => void) | undefined;
  /** Counts the callers of `reload` who wait, and want the files as they stand. */
  #impatient = 0;
  #closed = false;

  /** Throws if the first load fails. Close the runtime after the reloader. */
  static async start(snapshot: Snapshot, options: ReloaderOptions = {}): Promise<Reloader> {
    const reloader = new Reloader({ snapshot, config: await snapshot.config() }, options);
    if (options.force ?? reloader.settings.enabled) await reloader.#startWatching();
    return reloader;
  }

  private constructor(first: Loaded, options: ReloaderOptions) {
    this.#first = first.snapshot;
    this.#current = first;
    this.#options = options;
  }

  get current(): Loaded {
    return this.#current;
  }

  /** Returns those of the current config, so an edit is judged by the settings that it found. */
  get settings(): HotReload {
    return hotReloadIn(this.#current.config.tree);
  }

  /** Gives a way to unsubscribe. With `always`, it also hears of good reloads that changed no value. */
  subscribe(subscriber: Subscriber, { always = false } = {}): () => void {
    const subscription = { subscriber, always };
    this.#subscriptions.add(subscription);
    return () => void this.#subscriptions.delete(subscription);
  }

  /** Hears of a load that failed and of a subscriber that threw. With no listener, they are logged. */
  onRejected(listener: (error: ObsError) => void): () => void {
    this.#rejectionListeners.add(listener);
    return () => void this.#rejectionListeners.delete(listener);
  }

  /**
   * Resolves once a load begun after this call is applied or rejected. It never throws: see `onRejected`.
   * With `asTheyStand`, files that have gone or look half written are believed at once.
   */
  reload({ asTheyStand = false } = {}): Promise<void> {
    this.#lastRejection = undefined;
    if (!asTheyStand) return this.#enqueue();
    this.#impatient++;
    return this.#enqueue().finally(() => this.#impatient--);
  }

  /** A load under way is dropped. */
  close(): void {
    this.#closed = true;
    this.#debounce.cancel();
    this.#wake?.();
    this.#watcher?.close();
  }

  async #startWatching(): Promise<void> {
    const changed = (): void => {
      if (!this.#closed) this.#debounce.touch(this.settings.debounceMs);
    };
    (await this.#first.runtime.sources())?.watch(changed);
    this.#watcher = new FileWatcher(() => {
      this.#lastRejection = undefined;
      changed();
    }, this.#first.runtime.log);
    // The snapshot may have read its files at any time since the process began.
    this.#watchFilesOf([this.#first], performance.timeOrigin);
  }

  #watchFilesOf(snapshots: readonly Snapshot[], readAt: number): void {
    const files = [...(this.#options.files ?? []), ...(this.#options.succession?.files() ?? [])];
    this.#watcher?.watch([...files, ...snapshots.flatMap((snapshot) => [...snapshot.consulted()])], readAt);
  }

  #enqueue(): Promise<void> {
    this.#wake?.();
    this.#queued ??= this.#running.then(() => {
      this.#queued = undefined;
      this.#running = this.#reloadNow();
      return this.#running;
    });
    return this.#queued;
  }

  async #reloadNow(): Promise<void> {
    if (this.#closed) return;
    this.#debounce.cancel();
    const readAt = Date.now();
    const attempted: Snapshot[] = [];
    let applied: ConfigChange | undefined;
    this.#rejection = undefined;
    try {
      const snapshot = await this.#loadSettled(attempted);
      const config = await snapshot.config({ schema: this.settings.validateBeforeApply });
      this.#warnOfControlKeys(await snapshot.controlChanged());
      if (!this.#closed) await this.#options.succession?.adopt({ snapshot, config });
      if (!this.#closed) applied = await this.#apply({ snapshot, config });
      this.#lastRejection = undefined;
    } catch (error) {
      this.#reject(toObsError(error));
    }
    if (!this.#closed) this.#options.settled?.({ applied, rejection: this.#rejection });
    // After a rejection, the remedy may come in a file of either load.
    this.#watchFilesOf([this.#current.snapshot, ...attempted], readAt);
    if (this.#options.collect) setTimeout(collectGarbage).unref();
  }

  /** Loads again until the files look whole, or have settled. `attempted` is left holding the last load. */
  async #loadSettled(attempted: Snapshot[]): Promise<Snapshot> {
    const good = this.#current.config;
    const { succession } = this.#options;
    const settleMs = succession?.settleMs ?? SETTLE_MS;
    let held: { readonly config: Config; readonly since: number } | undefined;
    for (;;) {
      const snapshot = (succession ?? this.#first).next();
      attempted[0] = snapshot;
      if (!this.#watcher || this.#closed || this.#impatient > 0) return snapshot;
      const config = await snapshot.unchecked();
      if (!held || !readTheSame(held.config, config)) held = { config, since: performance.now() };
      const waitMs = looksUnfinished(good, config)
        ? waitFor(good, config, performance.now() - held.since, settleMs)
        : 0;
      if (waitMs === 0) {
        // Deleting a file may be how a permission is taken away.
        if (!succession || losesGuard(good, config)) refuseVanished(good, config);
        return snapshot;
      }
      const { promise: woken, resolve } = Promise.withResolvers<void>();
      const timer = setTimeout(resolve, Math.ceil(waitMs));
      this.#wake = resolve;
      await woken;
      clearTimeout(timer);
    }
  }

  async #apply(next: Loaded): Promise<ConfigChange> {
    const before = this.#current;
    const { rollbackOnError } = this.settings;
    const change = changeBetween(before, next);
    const notified: Subscription[] = [];
    this.#current = next;
    for (const subscription of [...this.#subscriptions]) {
      const failure = await this.#notify(subscription, change);
      if (!failure) notified.push(subscription);
      else if (!rollbackOnError) this.#reject(failure);
      else {
        await this.#rollBack(before, notified);
        throw failure;
      }
    }
    return change;
  }

  async #rollBack(before: Loaded, notified: readonly Subscription[]): Promise<void> {
    const change = changeBetween(this.#current, before);
    this.#current = before;
    for (const subscription of notified) {
      const failure = await this.#notify(subscription, change);
      if (failure) this.#reject(failure);
    }
  }

  /** Gives the subscriber's failure, if any. */
  async #notify(subscription: Subscription, change: ConfigChange): Promise<ObsError | undefined> {
    const listening = !this.#closed && this.#subscriptions.has(subscription);
    try {
      if (listening && (subscription.always || change.changes.length > 0)) await subscription.subscriber(change);
      return undefined;
    } catch (error) {
      return error instanceof ObsError ? error : subscriberFailure(error);
    }
  }

  #reject(error: ObsError): void {
    this.#rejection ??= error;
    const rejection = JSON.stringify(flattenErrors(error));
    if (this.#closed || rejection === this.#lastRejection) return;
    this.#lastRejection = rejection;
    if (this.#rejectionListeners.size === 0) this.#first.runtime.log.error(error);
    for (const listener of [...this.#rejectionListeners]) {
      try {
        listener(error);
      } catch (failure) {
        this.#first.runtime.log.error(toObsError(failure));
      }
    }
  }

  #warnOfControlKeys(keys: readonly string[]): void {
    const stale = keys.join(", ");
    if (stale && stale !== this.#staleControl)
      this.#first.runtime.log.warn(`the change to ${stale} needs a restart of obs`);
    this.#staleControl = stale;
  }
}

/** Returns how long to wait before another look at files that seem unfinished, and have been the same for `quietMs`. */
function waitFor(good: Config, next: Config, quietMs: number, settleMs: number): number {
  if (quietMs < settleMs) return settleMs - quietMs;
  return quietMs < OPEN_FILE.mostMs && isBeingWritten(good, next) ? OPEN_FILE.pauseMs : 0;
}

function changeBetween(before: Loaded, after: Loaded): ConfigChange {
  return { ...after, previous: before.config, changes: diffTrees(before.config.tree, after.config.tree) };
}

/** What was thrown could quote a secret, so it travels as the `cause`, which obs never prints. */
function subscriberFailure(cause: unknown): ObsError {
  const error = new ObsError("reload_failed", "a subscriber threw while applying the new config", {
    hint: "This error's `cause` holds what it threw.",
  });
  return Object.defineProperty(error, "cause", { value: cause });
}
