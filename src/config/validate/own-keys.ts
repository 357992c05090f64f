import type * as v from "valibot";
import { ObsError } from "../../platform/errors.ts";
import { closest } from "../../platform/suggest.ts";
import { keyedAsWritten, withBootstrap } from "../bootstrap.ts";
import { type ConfigNode, childrenOf, type MapNode, map, mapChildren, scalar } from "../nodes.ts";
import type { Shape } from "../shape.ts";
import { partsOf, shapeOf } from "./schema-parts.ts";
import { readSettings, type Settings } from "./settings.ts";

/** The top-level keys that obs reads. A schema is built only if a config has its key. */
export class OwnKeys {
  readonly names: readonly string[];
  readonly shape: Shape;
  readonly #builders: ReadonlyMap<string, () => v.GenericSchema>;
  readonly #built = new Map<string, v.GenericSchema>();

  constructor(builders: Readonly<Record<string, () => v.GenericSchema>>) {
    this.#builders = new Map(Object.entries(builders));
    this.names = [...this.#builders.keys()];
    this.shape = {
      types: ["map"],
      keys: this.names,
      child: (key) => {
        const schema = this.schema(String(key));
        return schema && shapeOf(partsOf(schema));
      },
    };
  }

  schema(key: string): v.GenericSchema | undefined {
    const schema = this.#built.get(key) ?? this.#builders.get(key)?.();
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
    return [...tree.entries].flatMap(([key, node]) => {
      const meant = this.#builders.has(key) || node.kind !== "map" ? undefined : closest(key, this.names, 2);
      if (!meant || [...childrenOf(node)].length === 0 || this.read(meant, node).errors.length > 0) return [];
      const hint = `Did you mean ${meant}?`;
      return [new ObsError("config_warning", `obs does not read the key ${key}`, { place: node.origin, key, hint })];
    });
  }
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
