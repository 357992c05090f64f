import { ObsError } from "../../platform/errors.ts";
import { LIMITS, limitExceeded } from "../../platform/limits.ts";
import { AGENT_RUNS, CONTROL_KEYS, isCredential, isWithin, mayReadSecrets } from "../control-keys.ts";
import { formatKey } from "../keys.ts";
import {
  type ConfigNode,
  childOf,
  forEachLeaf,
  type KeyPath,
  type MapNode,
  mapScalars,
  type ScalarNode,
} from "../nodes.ts";
import { type Shape, shapeAt } from "../shape.ts";
import { typeText } from "../typing.ts";
import { tooDeep, tooManyNodes } from "../values.ts";
import { expand, markSensitive } from "./expand.ts";
import { piecesOf, sizeOf } from "./pieces.ts";
import type { Scope } from "./scope.ts";

/** A login or a query. */
const CREDENTIAL_IN_URL = /^https?:\/\/(?:[^/]*@|[^?]*\?)|^\w+:\/\/[^/:]*:[^/]*@/i;
const MOST_EXPANDED_BYTES = 256 * 1024 * 1024;

/** Resolves the references of a merged tree, each on first need. A value that fails carries its `problem`. */
export class Resolver {
  readonly #root: MapNode;
  readonly #scope: Scope;
  readonly #shape: Shape | undefined;
  readonly #done = new Map<string, ConfigNode>();
  /** The keys being resolved, outermost first. */
  readonly #chain: string[] = [];
  #nodes = 0;
  #bytes = 0;

  constructor(root: MapNode, scope: Scope, shape: Shape | undefined) {
    this.#root = root;
    this.#scope = scope;
    this.#shape = shape;
  }

  all(): MapNode {
    return this.#subtree(this.#root, []) as MapNode;
  }

  at(path: KeyPath): ConfigNode | undefined {
    let node: ConfigNode | undefined = this.#root;
    const reached: (string | number)[] = [];
    for (const segment of path) {
      // A reference may give a map, with the rest of the path in it.
      if (node.kind === "scalar" && node.template) node = this.#leaf(node, reached);
      if (node.kind === "scalar" && node.problem) return node;
      reached.push(node.kind === "list" ? Number(segment) : String(segment));
      node = childOf(node, segment);
      if (!node) return undefined;
    }
    return this.#subtree(node, reached);
  }

  #subtree(node: ConfigNode, at: KeyPath): ConfigNode {
    return mapScalars(node, (leaf, path) => this.#leaf(leaf, path), at);
  }

  #leaf(leaf: ScalarNode, path: KeyPath): ConfigNode {
    const node = leaf.template ? this.#template(leaf, [...path]) : leaf;
    if (!CONTROL_KEYS.includes(path[0] as string)) return node;
    return mapScalars(node, guardControlKey, path);
  }

  #template(leaf: ScalarNode, path: KeyPath): ConfigNode {
    const key = formatKey(path);
    const known = this.#done.get(key);
    if (known) return known;
    this.#enter(key);
    const { origin, text } = leaf;
    let node: ConfigNode;
    try {
      const typed = (given: string): ConfigNode =>
        typeText(given, origin, shapeAt(this.#shape, path)?.types, leaf.replacedType);
      node = expand(
        this.#scope.template(text),
        { scope: this.#scope, origin, lookUp: this.#lookUp, owner: this.#ownerOf(path) },
        typed,
      );
      this.#account(node, path);
      node = node.kind === "scalar" ? { ...node, origin, resolvedFrom: text } : { ...node, origin };
    } catch (error) {
      if (!(error instanceof ObsError)) throw error;
      if (error.code === "limit_exceeded") throw error.at(origin, key);
      node = { kind: "scalar", value: text, text, origin, resolvedFrom: text, problem: error.at(origin, key) };
    } finally {
      this.#chain.pop();
    }
    this.#done.set(key, node);
    return node;
  }

  #ownerOf(path: KeyPath): string | undefined {
    if (!CONTROL_KEYS.includes(path[0] as string) || !isWithin(path, AGENT_RUNS)) return undefined;
    return path[0] === "agents" ? String(path[1]) : defaultAgentId(this);
  }

  #enter(key: string): void {
    const start = this.#chain.indexOf(key);
    if (start >= 0) {
      const chain = [...this.#chain.slice(start), key].join(" -> ");
      throw new ObsError("config_cycle", `these keys need each other: ${chain}`, { hint: "Give one of them a value." });
    }
    if (this.#chain.length > LIMITS.nesting) {
      throw limitExceeded("a chain of references", `${LIMITS.nesting} keys`, {
        hint: "Refer to the last key directly.",
      });
    }
    this.#chain.push(key);
  }

  readonly #lookUp = (path: KeyPath): ConfigNode | undefined => {
    const found = this.at(path);
    if (!found) return undefined;
    forEachLeaf(found, (leaf) => {
      if (++this.#nodes > LIMITS.nodes) throw tooManyNodes(found.origin);
      if (leaf.kind === "scalar" && leaf.problem) throw leaf.problem;
    });
    return found;
  };

  #account(node: ConfigNode, at: KeyPath): void {
    const count = (leaf: ConfigNode, path: KeyPath): void => {
      if (path.length > LIMITS.nesting) throw tooDeep(node.origin);
      if (leaf.kind === "scalar") this.#bytes += sizeOf(piecesOf(leaf));
    };
    forEachLeaf(node, count, at);
    if (this.#bytes > MOST_EXPANDED_BYTES) {
      throw limitExceeded("the text that references give", "256 MiB", { hint: "Repeat large values less often." });
    }
  }
}

export function defaultAgentId(resolver: Resolver): string | undefined {
  const id = resolver.at(["agent", "id"]);
  return id?.kind === "scalar" && id.value !== null && !id.problem ? id.text : undefined;
}

function guardControlKey(leaf: ScalarNode, path: KeyPath): ConfigNode {
  if (isCredential(path)) return markSensitive(leaf);
  const isAddress = path.at(-1) === "url" || path.at(-1) === "address";
  if (isAddress && !leaf.pending && CREDENTIAL_IN_URL.test(leaf.text)) return markSensitive(leaf);
  if (!leaf.pending || mayReadSecrets(path)) return leaf;
  const problem = new ObsError("config_reference", `${path[0]} can read a secret only in a credential`, {
    hint: "It is read before any secret can be. Use a variable or a plain value.",
  });
  return { ...leaf, problem: problem.at(leaf.origin, formatKey(path)) };
}
