import { dirname, resolve } from "node:path";
import { variable } from "../../platform/environment.ts";
import { ObsError } from "../../platform/errors.ts";
import { LIMITS, limitExceeded } from "../../platform/limits.ts";
import { didYouMean } from "../../platform/suggest.ts";
import { formatKey, parseKey } from "../keys.ts";
import { applyPatch } from "../merge/apply.ts";
import { referencesUnder } from "../merge/locks.ts";
import type { Document, ListEdit, Lock, Patch } from "../merge/patch.ts";
import { type ConfigNode, type KeyPath, type Layer, list, type MapNode, map } from "../nodes.ts";
import { realPathOf } from "../read/files.ts";
import type { Scope } from "../resolve/scope.ts";
import { fixedArgument } from "../resolve/template.ts";
import { chosenBranches, holds, resolveMarker } from "./conditions.ts";
import type { DocumentLoader } from "./loader.ts";
import { flagOf, isFlag, itemsOf, keysOf, LIST_MARKERS, MARKERS, markerError } from "./markers.ts";
import type { Prepared } from "./prepare.ts";

/** Names the file being read, and the files that led to it. */
interface Reading {
  readonly file: string;
  readonly marked: Prepared["marked"];
  readonly chain: readonly string[];
}

/** Settles a document's conditions and includes, and turns its other markers into a patch. */
export async function select(
  prepared: Prepared,
  file: string,
  layer: Layer,
  loader: DocumentLoader,
): Promise<Document> {
  const selection = new Selection(layer, loader);
  loader.spend(prepared, [], prepared.node.origin);
  const patch = await selection.patch(prepared.node, [], { file, marked: prepared.marked, chain: [realPathOf(file)] });
  return { layer, patch, locks: selection.locks };
}

class Selection {
  readonly locks: Lock[] = [];
  readonly #layer: Layer;
  readonly #loader: DocumentLoader;
  /** A file that two includes bring to the same key is merged once. */
  readonly #included = new Set<string>();
  readonly #realPaths = new Map<string, string>();

  constructor(layer: Layer, loader: DocumentLoader) {
    this.#layer = layer;
    this.#loader = loader;
  }

  async patch(node: ConfigNode, path: KeyPath, reading: Reading): Promise<Patch> {
    if (node.kind === "scalar" || !reading.marked.has(node)) return node;
    if (node.kind === "list") return list(await this.#items(node.items, path, reading), node.origin);
    const steps: Patch[] = [];
    await this.#collecting(() => this.#addSteps(steps, node, path, reading));
    return { kind: "steps", steps, origin: node.origin };
  }

  /** An error ends only the part that it is in, so that one pass finds them all. A limit ends the load. */
  async #collecting(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof ObsError) || error.code === "limit_exceeded") throw error;
      this.#loader.errors.push(error);
    }
  }

  /** Nothing lies below an item, so its markers are applied at once. */
  async #items(items: readonly ConfigNode[], path: KeyPath, reading: Reading): Promise<ConfigNode[]> {
    const settled: ConfigNode[] = [];
    for (const [index, item] of items.entries()) {
      const at = [...path, index];
      const node = applyPatch(undefined, await this.patch(item, at, reading), at, this.#loader.errors);
      if (node) settled.push(node);
    }
    return settled;
  }

  async #addSteps(steps: Patch[], node: MapNode, path: KeyPath, reading: Reading): Promise<void> {
    const { entries, origin } = node;
    const override = entries.get("$override");
    const overrides = flagOf("$override", override, path);
    if (override && overrides) {
      steps.push({ kind: "drop", marker: "$override", origin: override.origin });
      this.#included.clear();
    }
    for (const item of itemsOf(entries.get("$include"))) {
      const include = (): Promise<void> =>
        this.#addInclude(steps, item, path, reading).catch((error) => {
          throw withVariablesNamed(error, item, this.#loader.scope);
        });
      await this.#collecting(include);
    }
    const siblings = new Map<string, Patch>();
    for (const [key, child] of entries) {
      if (MARKERS.includes(key)) continue;
      const name = key.startsWith("$$") ? key.slice(1) : key;
      siblings.set(name, reading.marked.has(child) ? await this.patch(child, [...path, name], reading) : child);
    }
    const edit = await this.#listEdit(node, path, reading);
    const deletion = deletionOf(entries.get("$delete"), path);
    if (siblings.size > 0 && (edit || deletion?.kind === "drop")) {
      const marker = edit ? "a list marker" : "$delete: true";
      const hint = "Move it under the key that it is for.";
      throw markerError(`${marker} cannot stand beside other keys`, node, path, hint);
    }
    if (deletion) steps.push(deletion);
    if (edit) steps.push(edit);
    if (siblings.size > 0) steps.push({ kind: "entries", entries: siblings, origin });
    this.#addLocks(entries.get("$locked"), path);
    for (const { node: branch, note } of chosenBranches(node, path, this.#loader.scope)) {
      steps.push({ kind: "steps", steps: [await this.patch(branch, path, reading)], origin, note });
    }
    if (overrides && steps.length === 1) steps.push(map(new Map(), origin));
  }

  async #listEdit(node: MapNode, path: KeyPath, reading: Reading): Promise<ListEdit | undefined> {
    const merge = node.entries.get("$merge");
    const inner = merge?.kind === "map" ? merge.entries : undefined;
    const isListMarker = (key: string): boolean => LIST_MARKERS.some((marker) => marker === key);
    if (merge && !(inner ? [...inner.keys()].every(isListMarker) : isFlag(merge) && flagOf("$merge", merge, path))) {
      const hint = "For example: $merge: { $append: [a] }. Maps merge without it, and $override replaces.";
      throw markerError("$merge takes true, or a map of $append, $prepend and $remove", merge, path, hint);
    }
    if (!LIST_MARKERS.some((marker) => node.entries.has(marker) || inner?.has(marker))) return undefined;
    const items = async (marker: string): Promise<ConfigNode[]> => {
      const written = [inner?.get(marker), node.entries.get(marker)].filter((each) => each !== undefined);
      const at = [...path, marker];
      // The operand may itself be a condition or an include that gives the list.
      const settled = await this.#items(written, at, reading);
      return settled.flatMap(itemsOf);
    };
    const remove = await items("$remove");
    const prepend = await items("$prepend");
    const append = await items("$append");
    return { kind: "edit", remove, prepend, append, origin: node.origin };
  }

  #addLocks(node: ConfigNode | undefined, path: KeyPath): void {
    if (!node) return;
    if (path.some((segment) => typeof segment === "number")) {
      throw markerError("$locked cannot stand in a list", node, path, "Lock the list itself.");
    }
    if (isFlag(node)) {
      if (flagOf("$locked", node, path)) this.locks.push({ path, origin: node.origin });
      return;
    }
    for (const key of keysOf("$locked", node, path)) {
      const inner = key.includes("*") ? undefined : parseKey(key);
      if (!inner) throw markerError(`${key} is not a key`, node, path, "Write it as a.b. A lock covers all below it.");
      this.locks.push({ path: [...path, ...inner], origin: node.origin });
    }
  }

  async #addInclude(steps: Patch[], item: ConfigNode, path: KeyPath, reading: Reading): Promise<void> {
    const { scope } = this.#loader;
    const include = includeOf(item, reading.file, path, scope);
    if (!include) return;
    const { files } = scope.surroundings;
    const { file } = include;
    const real = this.#realPaths.get(file) ?? realPathOf(file);
    this.#realPaths.set(file, real);
    const details = { place: item.origin, key: formatKey(path) };
    if (reading.chain.includes(real)) {
      const names = [...reading.chain.slice(reading.chain.indexOf(real)), real].map((each) => files.nameOf(each));
      const message = `these files include each other: ${names.join(" -> ")}`;
      throw new ObsError("config_cycle", message, { ...details, hint: "Remove one of the includes." });
    }
    if (reading.chain.length > LIMITS.includeDepth) {
      const hint = "Include the files side by side.";
      throw limitExceeded("the chain of includes", `${LIMITS.includeDepth} files`, { ...details, hint });
    }
    const prepared = await this.#loader.file(file, this.#layer).catch((error) => {
      throw error instanceof ObsError ? error.at(details.place, details.key) : error;
    });
    if (!prepared && !include.optional) {
      const hint = "The path is relative to the including file. If it may be absent, add optional: true.";
      throw new ObsError("config_include", `there is no file ${files.nameOf(file)} to include`, { ...details, hint });
    }
    const use = `${details.key} ${real}`;
    if (typeof prepared !== "object" || this.#included.has(use)) return;
    this.#loader.spend(prepared, path, item.origin);
    const patch = await this.patch(prepared.node, path, {
      file,
      marked: prepared.marked,
      chain: [...reading.chain, real],
    });
    this.#included.add(use);
    const { source, line } = item.origin;
    steps.push({ kind: "steps", steps: [patch], origin: item.origin, note: `$include at ${source}:${line}` });
  }
}

function deletionOf(node: ConfigNode | undefined, path: KeyPath): Patch | undefined {
  if (!node) return undefined;
  const { origin } = node;
  if (!isFlag(node)) return { kind: "deletion", keys: keysOf("$delete", node, path), origin };
  return flagOf("$delete", node, path) ? { kind: "drop", marker: "$delete", origin } : undefined;
}

interface Include {
  readonly file: string;
  readonly optional: boolean;
}

/** Reads one item of `$include`. Returns undefined if its condition is false. */
function includeOf(item: ConfigNode, from: string, path: KeyPath, scope: Scope): Include | undefined {
  const keys = ["path", "$if", "optional"];
  const entries = item.kind === "map" ? item.entries : new Map([["path", item]]);
  for (const [key, node] of entries) {
    if (keys.includes(key)) continue;
    const hint = didYouMean(key, keys, `It takes ${keys.join(", ")}.`);
    throw markerError(`an include has no key ${key}`, node, path, hint);
  }
  const target = entries.get("path");
  const condition = entries.get("$if");
  if (target && condition && !holds(condition, path, scope)) return undefined;
  const name = target && resolveMarker("$include", target, path, scope);
  if (!name) throw markerError("an include needs a path", item, path, "For example: $include: [base.yaml]");
  return { file: resolve(dirname(from), name), optional: flagOf("optional", entries.get("optional"), path) };
}

/** An include's path may be built from a variable, whose value may be a credential. Its error names the variable. */
function withVariablesNamed(error: unknown, include: ConfigNode, scope: Scope): unknown {
  if (!(error instanceof ObsError) || (error.code !== "config_include" && error.code !== "file_unreadable"))
    return error;
  const names = referencesUnder(include, scope)
    .flatMap((reference) => (reference.resolver === "env" && fixedArgument(reference)) || [])
    .filter((name) => variable(scope.surroundings.variables, name));
  if (names.length === 0) return error;
  // Resolving a path rewrites it, so replacing the value in the message would not be enough.
  const message = `the file that this include names through ${names.join(", ")} is missing, or cannot be read here`;
  return new ObsError(error.code, message, { place: include.origin, key: error.key, hint: error.hint });
}
