import * as v from "valibot";
import { ObsError } from "../../platform/errors.ts";
import { didYouMean } from "../../platform/suggest.ts";
import { formatKey } from "../keys.ts";
import { type ConfigNode, type KeyPath, type MapNode, type ScalarNode, typeOf } from "../nodes.ts";
import { TYPE_WORDS, typeExamples } from "../typing.ts";
import { toValue } from "../values.ts";
import { alternativesOf, choicesOf, entryOf, partsOf, type SchemaParts, typesOf } from "./schema-parts.ts";

export interface Settings<T = unknown> {
  /** Undefined stands wherever a value is not known yet, or is wrong. */
  readonly value: T | undefined;
  readonly errors: readonly ObsError[];
}

/**
 * Reads a node by a valibot schema. Valibot checks each value; the walk is obs's own, because valibot stops at the
 * first unknown key, knows no places, and quotes the values that it refuses.
 */
export function readSettings<T>(schema: v.GenericSchema<T>, node: ConfigNode | undefined, path: KeyPath): Settings<T> {
  const walk = new Walk();
  const value = node && typeOf(node) !== "null" ? walk.read(partsOf(schema), node, path) : undefined;
  return { value: value as T | undefined, errors: walk.errors };
}

class Walk {
  readonly errors: ObsError[] = [];
  #unknowns = 0;

  read(schema: SchemaParts, node: ConfigNode, path: KeyPath): unknown {
    if (node.kind === "scalar" && node.problem) return this.#unknown();
    if (schema.wrapped) return typeOf(node) === "null" ? undefined : this.read(schema.wrapped, node, path);
    const before = this.errors.length + this.#unknowns;
    const value = this.#structure(schema, node, path);
    if (schema.pipe && before === this.errors.length + this.#unknowns) {
      const [issue] = v.safeParse(schema as v.GenericSchema, value, { message: "" }).issues ?? [];
      if (issue)
        this.#refuse(
          "config_invalid",
          describe(issue),
          node,
          path,
          "`obs config schema` prints what each setting takes.",
        );
    }
    return value;
  }

  #structure(schema: SchemaParts, node: ConfigNode, path: KeyPath): unknown {
    if (schema.type === "union") return this.#union(schema, node, path);
    const types = typesOf(schema);
    if (!types) return toValue(node, { reveal: true });
    if (node.kind === "scalar" && !types.includes("map") && !types.includes("list"))
      return this.#scalar(schema, node, path);
    if (node.kind === "list" && schema.item) {
      const { item } = schema;
      return node.items.map((each, index) => this.read(item, each, [...path, index]));
    }
    if (node.kind !== "map" || !types.includes("map")) return this.#wrongType(schema, node, path);
    if (schema.type === "variant") return this.#variant(schema, node, path);
    const { value } = schema;
    if (!value) return this.#object(schema, node, path);
    return Object.fromEntries([...node.entries].map(([key, each]) => [key, this.read(value, each, [...path, key])]));
  }

  #scalar(schema: SchemaParts, node: ScalarNode, path: KeyPath): unknown {
    const choices = choicesOf(schema);
    if (node.pending && (schema.type === "string" || choices)) return this.#unknown();
    if (choices) {
      const chosen = choices.find((choice) => String(choice) === node.text);
      return chosen ?? this.#notAmong(choices, node, path);
    }
    // A name such as 007 or 2024 is text, whatever YAML made of it.
    if (schema.type === "string" && node.value !== null) return node.text;
    const type = node.value === null ? "null" : typeof node.value;
    return type === schema.type ? node.value : this.#wrongType(schema, node, path);
  }

  #object(schema: SchemaParts, node: MapNode, path: KeyPath): unknown {
    const result: [string, unknown][] = [];
    let misspelt = false;
    for (const [key, child] of node.entries) {
      const entry = entryOf(schema, key);
      if (entry) result.push([key, this.read(entry, child, [...path, key])]);
      else if (schema.type === "loose_object") result.push([key, toValue(child, { reveal: true })]);
      else if (schema.type === "strict_object") {
        misspelt = true;
        const known = Object.keys(schema.entries ?? {});
        const hint = didYouMean(key, known, `It takes ${known.join(", ")}.`);
        this.#refuse("config_unknown_key", `${formatKey(path)} has no key ${key}`, child, [...path, key], hint);
      }
    }
    for (const key of misspelt ? [] : requiredKeys(schema)) {
      if (node.entries.has(key)) continue;
      this.#refuse("config_invalid", `${formatKey(path)} needs the key ${key}`, node, path, "Add it.");
    }
    return Object.fromEntries(result.filter(([, value]) => value !== undefined));
  }

  #variant(schema: SchemaParts, node: MapNode, path: KeyPath): unknown {
    const key = String(schema.key);
    const namesOf = (option: SchemaParts): readonly unknown[] => choicesOf(entryOf(option, key) ?? option) ?? [];
    const given = node.entries.get(key);
    if (given?.kind === "scalar" && (given.problem || given.pending)) return this.#unknown();
    const named = given?.kind === "scalar" && schema.optionNamed?.(given.text);
    if (named) return this.read(named, node, path);
    const options = alternativesOf(schema) ?? [];
    const chosen = options.find((option) => given?.kind === "scalar" && namesOf(option).includes(given.text));
    if (chosen) return this.read(chosen, node, path);
    const names = options.flatMap(namesOf);
    if (given) return this.#notAmong(names, given, [...path, key]);
    const hint = `Choose ${names.join(", ")}.`;
    return this.#refuse("config_invalid", `${formatKey(path)} needs a ${key}`, node, path, hint);
  }

  /** Takes the first alternative that fits, with those of the value's own type tried first. */
  #union(schema: SchemaParts, node: ConfigNode, path: KeyPath): unknown {
    const options = alternativesOf(schema) ?? [];
    // Most of run.env is text, which needs no trials.
    const [first] = options;
    if (first?.type === "string" && !first.pipe && typeOf(node) === "string") return this.read(first, node, path);
    const alike = options.filter((option) => typesOf(option)?.includes(typeOf(node)));
    let nearest: Walk | undefined;
    for (const option of [...alike, ...options.filter((each) => !alike.includes(each))]) {
      const walk = new Walk();
      const value = walk.read(option, node, path);
      this.#unknowns += walk.#unknowns;
      if (walk.errors.length === 0) return value;
      if (alike.includes(option) && (!nearest || walk.errors.length < nearest.errors.length)) nearest = walk;
    }
    if (!nearest) return this.#wrongType(schema, node, path);
    this.errors.push(...nearest.errors);
    return undefined;
  }

  #unknown(): undefined {
    this.#unknowns++;
    return undefined;
  }

  #notAmong(choices: readonly unknown[], node: ConfigNode, path: KeyPath): undefined {
    const names = choices.map(String);
    const hint = didYouMean(node.kind === "scalar" && !node.sensitive ? node.text : "", names, "Choose one of them.");
    return this.#refuse("config_invalid", `the value must be one of ${names.join(", ")}`, node, path, hint);
  }

  #wrongType(schema: SchemaParts, node: ConfigNode, path: KeyPath): undefined {
    const expected = (typesOf(schema) ?? []).map((type) => TYPE_WORDS[type]).join(" or ");
    const message = `the value must be ${expected}, not ${TYPE_WORDS[typeOf(node)]}`;
    const hint = path.length === 1 ? reservedHint(path[0]) : `Write ${typeExamples(typesOf(schema) ?? [])}.`;
    return this.#refuse("config_type", message, node, path, hint);
  }

  #refuse(code: ObsError["code"], message: string, node: ConfigNode, path: KeyPath, hint: string): undefined {
    this.errors.push(new ObsError(code, message, { place: node.origin, key: formatKey(path), hint }));
    return undefined;
  }
}

function reservedHint(key: string | number | undefined): string {
  const use = key === "environments" ? " for a list of names, whose values go in .obsidian/env/NAME.yaml" : "";
  return `obs reserves the top-level key ${key}${use}. If this is your own data, give it another key.`;
}

const REQUIRED_KEYS = new WeakMap<SchemaParts, string[]>();

/** One schema may serve many maps, such as the entries of `run.expect`. */
function requiredKeys(schema: SchemaParts): string[] {
  const keys =
    REQUIRED_KEYS.get(schema) ??
    Object.keys(schema.entries ?? {}).filter((key) => !("wrapped" in (entryOf(schema, key) ?? {})));
  REQUIRED_KEYS.set(schema, keys);
  return keys;
}

function describe({ type, message, requirement }: v.BaseIssue<unknown>): string {
  if (message) return message;
  const rules: Readonly<Record<string, string>> = {
    non_empty: "must not be empty",
    integer: "must be a whole number",
    min_value: `must be at least ${requirement}`,
    max_value: `must be at most ${requirement}`,
    min_length: `must have a length of at least ${requirement}`,
    regex: `must match ${requirement}`,
  };
  return `the value ${rules[type] ?? `is not a valid ${type}`}`;
}
