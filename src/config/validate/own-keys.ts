import type * as v from "valibot";
import { ObsError } from "../../platform/errors.ts";
import { closest } from "../../platform/suggest.ts";
import { keyedAsWritten, withBootstrap } from "../bootstrap.ts";
import { type ConfigNode, type KeyPath, type MapNode, map, mapChildren, scalar } from "../nodes.ts";
import type { Shape } from "../shape.ts";
import { partsOf, shapeOf } from "./schema-parts.ts";
import { readSettings, type Settings } from "./settings.ts";

/** A path in which `*` stands for any key or item. It covers all that is below it. */
export type KeyPattern = readonly string[];

/** One of obs's top-level keys. Each pattern starts below the key, so `[]` is the whole key. */
export interface OwnKey {
  /** Builds the schema, and is called only if a config has the key. */
  readonly schema: () => v.GenericSchema;
  /** A control key comes from local layers only, and is read before any secret or source. `last` follows the others. */
  readonly control?: boolean | "last";
  /** The key holds gates or rules, so a misspelling of it is worth a warning in every command. */
  readonly guards?: boolean;
  /** No runtime override may name the key. */
  readonly filesOnly?: boolean;
  /** `--config-file` includes the key, less its `runs`. It is left out unless it says so. */
  readonly inConfigFile?: boolean;
  /** These parts may read secrets for handlers alone, so `--config-file` leaves them out. */
  readonly forHandlers?: readonly KeyPattern[];
  /** A broker shows the key to agents. It is hidden unless it says so. */
  readonly shownToAgents?: boolean;
  /** These values are masked, may read secrets, and come from variables that no agent inherits. */
  readonly credentials?: readonly KeyPattern[];
  /** These are credentials too, and providers log in with them. */
  readonly providerCredentials?: readonly KeyPattern[];
  /** These maps have the form of `run`. */
  readonly runs?: readonly KeyPattern[];
  /** A missing variable here stops only the command that uses the provider, profile or agent. */
  readonly resolvedOnUse?: readonly KeyPattern[];
  /** These are agents' rules, which no runtime override may change, even through a reference. */
  readonly agentRules?: readonly KeyPattern[];
  /** Under an agent, runtime overrides may change only these values and the key's credentials. */
  readonly overridableUnderAgent?: readonly KeyPattern[];
}

type PatternTrait = {
  [T in keyof OwnKey]-?: OwnKey[T] extends readonly KeyPattern[] | undefined ? T : never;
}[keyof OwnKey];

export function isWithin(path: KeyPath, patterns: readonly KeyPattern[]): boolean {
  return patterns.some(
    (pattern) => pattern.length <= path.length && pattern.every((part, index) => part === "*" || part === path[index]),
  );
}

/** The top-level keys that obs reads, and what each says of itself. */
export class OwnKeys {
  readonly names: readonly string[];
  readonly shape: Shape;
  readonly controlKeys: readonly string[];
  readonly credentials: readonly KeyPattern[];
  readonly #keys: ReadonlyMap<unknown, OwnKey>;
  readonly #runs: readonly KeyPattern[];
  readonly #built = new Map<string, v.GenericSchema>();

  constructor(keys: Readonly<Record<string, OwnKey>>) {
    this.#keys = new Map(Object.entries(keys));
    this.names = Object.keys(keys);
    this.controlKeys = [true, "last"].flatMap((turn) => this.names.filter((key) => keys[key]?.control === turn));
    this.credentials = [...this.patterns("providerCredentials"), ...this.patterns("credentials")];
    this.#runs = this.patterns("runs");
    this.shape = {
      types: ["map"],
      keys: this.names,
      child: (key) => {
        const schema = this.schema(String(key));
        return schema && shapeOf(partsOf(schema));
      },
    };
  }

  /** Returns what a top-level key declares, or nothing if the key is the user's. */
  get(key: string | number | undefined): OwnKey | undefined {
    return this.#keys.get(key);
  }

  /** Returns every key's patterns for a trait, each from the top of the config. */
  patterns(trait: PatternTrait): KeyPattern[] {
    return this.names.flatMap((key) => this.get(key)?.[trait]?.map((pattern) => [key, ...pattern]) ?? []);
  }

  isCredential(path: KeyPath): boolean {
    return isWithin(path, this.credentials) && !(path.at(-2) === "auth" && path.at(-1) === "type");
  }

  /** Tells whether the path names `run` itself, a profile, or an agent's `run`. */
  isRun(path: KeyPath): boolean {
    return this.#runs.some((pattern) => pattern.length === path.length && isWithin(path, [pattern]));
  }

  isWithinRun(path: KeyPath): boolean {
    return isWithin(path, this.#runs);
  }

  isResolvedOnUse(path: KeyPath): boolean {
    return isWithin(path.slice(1), this.get(path[0])?.resolvedOnUse ?? []);
  }

  isHiddenFromAgents(key: string | number | undefined): boolean {
    const own = this.get(key);
    return own !== undefined && !own.shownToAgents;
  }

  /** Returns the part of a tree that `--config-file` hands to a command. */
  forConfigFile(tree: MapNode, at: KeyPath = []): MapNode {
    const entries = new Map<string, ConfigNode>();
    for (const [key, node] of tree.entries) {
      const path = [...at, key];
      const own = this.get(path[0]);
      if (own && (!own.inConfigFile || this.isRun(path))) continue;
      const shown = (own?.forHandlers ?? []).reduce(without, node);
      entries.set(key, own?.runs && shown.kind === "map" ? this.forConfigFile(shown, path) : shown);
    }
    return map(entries, tree.origin);
  }

  schema(key: string): v.GenericSchema | undefined {
    const schema = this.#built.get(key) ?? this.get(key)?.schema();
    if (schema) this.#built.set(key, schema);
    return schema;
  }

  read<T>(key: string, node: ConfigNode | undefined): Settings<T> {
    const schema = node && this.schema(key);
    if (!schema) return { value: undefined, errors: [] };
    if (key !== "secrets") return readSettings(schema as v.GenericSchema<T>, node, [key]);
    const { value, errors } = readSettings(schema as v.GenericSchema<T>, withProviderTypes(withBootstrap(node)), [key]);
    return { value, errors: errors.map((error) => keyedAsWritten(error, node)) };
  }

  errorsIn(tree: MapNode): ObsError[] {
    return this.names.flatMap((key) => this.read(key, tree.entries.get(key)).errors);
  }

  /** Other keys are the user's, so a near miss counts only if what it holds would suit obs's key. */
  nearMisses(tree: MapNode): ObsError[] {
    return [...tree.entries].flatMap(([key, node]) =>
      this.#keys.has(key) ? [] : this.#nearMiss(key, node, closest(key, this.names, 2)),
    );
  }

  /** Every command warns of these, since what they hold would otherwise seem to be in force. */
  misspeltGuards(tree: MapNode, resolve: (key: string) => ConfigNode | undefined): ObsError[] {
    const guards = this.names.filter((name) => this.get(name)?.guards);
    return [...tree.entries.keys()].flatMap((key) => {
      const meant = this.#keys.has(key) ? undefined : closest(key, guards, 1);
      return meant ? this.#nearMiss(key, resolve(key), meant) : [];
    });
  }

  #nearMiss(key: string, node: ConfigNode | undefined, meant: string | undefined): ObsError[] {
    if (!meant || node?.kind !== "map" || node.entries.size === 0 || this.read(meant, node).errors.length > 0)
      return [];
    const hint = `Did you mean ${meant}?`;
    return [new ObsError("config_warning", `obs does not read the key ${key}`, { place: node.origin, key, hint })];
  }
}

function without(node: ConfigNode, [first, ...rest]: KeyPattern): ConfigNode {
  if (rest.length > 0)
    return mapChildren(node, (child, key) => (first === "*" || first === key ? without(child, rest) : child));
  return node.kind === "map" ? map(new Map([...node.entries].filter(([key]) => key !== first)), node.origin) : node;
}

/** A provider with no `type` is named after its type. */
function withProviderTypes(secrets: ConfigNode): ConfigNode {
  const typed = (provider: ConfigNode, name: string | number): ConfigNode => {
    const isEmpty = provider.kind === "scalar" && provider.value === null;
    if (!isEmpty && (provider.kind !== "map" || provider.entries.has("type"))) return provider;
    const entries = new Map(provider.kind === "map" ? provider.entries : []);
    return map(entries.set("type", scalar(String(name), provider.origin)), provider.origin);
  };
  return mapChildren(secrets, (child, key) => (key === "providers" ? mapChildren(child, typed) : child));
}
