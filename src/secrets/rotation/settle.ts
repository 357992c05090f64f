import { statIfPresent } from "../../platform/files.ts";
import type { RotationContext } from "./context.ts";
import { discardJournal, findJournal, openValues } from "./journal.ts";
import { readNote, writeNote } from "./note.ts";
import { holding, unsettledElsewhere } from "./rotate.ts";
import { type Held, Rotation, recordStep } from "./rotation.ts";
import { FORCE_ADVICE, unsettled } from "./unsettled.ts";

export type Settlement = "resume" | "abort" | "forget";
export type Settled = "rotated" | "aborted" | "forgotten" | "unchanged";

/** Ends an interrupted rotation. `unchanged` means that there was none. */
export function settle(context: RotationContext, reference: string, how: Settlement): Promise<Settled> {
  return holding(context, reference, (held) => (how === "forget" ? forget(held) : conclude(held, how)));
}

async function conclude(held: Held, how: "resume" | "abort"): Promise<Settled> {
  const { context, target, slot } = held;
  const journal = findJournal(context, target);
  const note = await readNote(context, target);
  if (note.unsettled && note.unsettled.id !== journal?.id) throw unsettledElsewhere(target.reference, note.unsettled);
  if (!journal) return "unchanged";
  const { path, root } = journal;
  // The hooks, and a local store, are those of the project that began it.
  if (root !== undefined && root !== context.root && statIfPresent(root)) {
    throw unsettled(context, path, `the rotation of ${path} began in ${root}, and must be settled there`);
  }
  const values = await openValues(context, journal);
  // With no note, others were free to rotate since, and the rollback hook would undo their work.
  if (how === "resume" || (!note.unsettled && journal.step !== "start")) {
    const current = await slot.readIfPresent();
    if (!current?.equals(values.old) && !current?.equals(values.new)) {
      throw unsettled(context, path, `${path} has been changed since its rotation was interrupted`, FORCE_ADVICE);
    }
  }
  const rotation = new Rotation(held, journal, values);
  if (how === "resume") {
    await rotation.finish("resume");
    return "rotated";
  }
  if (!(await rotation.undo())) context.log.warn(`${path} holds a value that someone else wrote, and keeps it`);
  return "aborted";
}

/** Runs no hook, and leaves the store as it is. */
async function forget(held: Held): Promise<Settled> {
  const { context, target } = held;
  const journal = findJournal(context, target);
  const note = await readNote(context, target);
  if (!journal && !note.unsettled) return "unchanged";
  await recordStep(held, "rotate_forget");
  // A stale journal here says nothing of a later rotation that another machine has open.
  if (!journal || note.unsettled?.id === journal.id)
    await writeNote(context, target, { ...note, unsettled: undefined });
  if (journal) discardJournal(context, journal);
  return "forgotten";
}
