import { isRecord } from "../../platform/json.ts";

export interface TaskFacts {
  readonly id: string;
  readonly title: string;
  readonly agent: string | undefined;
}

export interface OpenTask extends TaskFacts {
  readonly startedAt: number;
}

const MOST_PER_EMITTER = 1000;
const LONGEST_NAME = 500;

/** The task of a payload in either shape. An `emitter` that is an agent owns it, whoever the payload names. */
export function taskIn(payload: unknown, emitter: string | undefined): TaskFacts | undefined {
  if (!isRecord(payload)) return undefined;
  const task = isRecord(payload.task) ? payload.task : payload;
  const id = nameIn(task.id ?? payload.taskId);
  if (id === undefined) return undefined;
  return { id, title: nameIn(task.title) ?? id, agent: emitter ?? nameIn(task.assigned_to ?? payload.agentId) };
}

/** One that is too long is left out, not cut: half of a secret could not be redacted. */
function nameIn(value: unknown): string | undefined {
  const text = typeof value === "number" ? String(value) : value;
  return typeof text === "string" && text !== "" && text.length <= LONGEST_NAME ? text : undefined;
}

/** Tasks that have started and not ended, by the agent that told of them, so that none can crowd out another's. */
export class OpenTasks {
  readonly #byEmitter = new Map<string | undefined, Map<string, OpenTask>>();

  /** False if the emitter has too many. Its oldest stay, being the likeliest to be stuck. */
  start(task: TaskFacts, emitter: string | undefined): boolean {
    const tasks = this.#byEmitter.get(emitter) ?? new Map<string, OpenTask>();
    this.#byEmitter.set(emitter, tasks);
    const known = tasks.get(task.id);
    if (!known && tasks.size >= MOST_PER_EMITTER) return false;
    const title = task.title === task.id ? (known?.title ?? task.title) : task.title;
    const agent = task.agent ?? known?.agent;
    tasks.set(task.id, { id: task.id, title, agent, startedAt: known?.startedAt ?? Date.now() });
    return true;
  }

  /** An agent ends only its own. */
  end(id: string, emitter: string | undefined): OpenTask | undefined {
    let ended: OpenTask | undefined;
    for (const tasks of this.#byEmitter.values()) {
      const task = tasks.get(id);
      if (!task || (emitter !== undefined && task.agent !== emitter)) continue;
      tasks.delete(id);
      ended = task;
    }
    return ended;
  }

  /** Removes and gives up to `most` for each emitter. */
  takeStartedBefore(time: number, most: number): OpenTask[] {
    return [...this.#byEmitter.values()].flatMap((tasks) => {
      const late = [...tasks.values()].filter(({ startedAt }) => startedAt <= time).slice(0, most);
      for (const { id } of late) tasks.delete(id);
      return late;
    });
  }
}
