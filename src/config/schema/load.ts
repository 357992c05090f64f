import { dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { ObsError } from "../../platform/errors.ts";
import { brokenLink } from "../../platform/files.ts";
import { formatOf, parseDocument } from "../formats/index.ts";
import { type Layer, map, nodeAt, typeOf } from "../nodes.ts";
import type { ConfigFiles } from "../read/files.ts";
import { check } from "./check.ts";
import { Compiler, type Reference, type Resource } from "./compile.ts";
import { type Draft, LATEST } from "./drafts.ts";
import type { Schema } from "./find.ts";
import { namedKeys, type Rule, type RuleSet, siblingRules } from "./rules.ts";
import { shapeOfRules } from "./shape.ts";

export interface LoadedSchema {
  /** This is undefined if it has a fault. */
  readonly schema: Schema | undefined;
  readonly errors: readonly ObsError[];
  readonly warnings: readonly ObsError[];
}

const LONGEST_CHAIN = 200;

export async function loadSchema(
  path: string,
  layer: Layer,
  files: ConfigFiles,
  ownKeys: readonly string[],
): Promise<LoadedSchema> {
  const reader = new SchemaReader(layer, files);
  const rules = await reader.read(path);
  const { errors, warnings } = reader.compiler;
  if (errors.length > 0) return { schema: undefined, errors, warnings };
  // `$schema` is how a JSON config file names its schema to an editor.
  const named = namedKeys(rules.root, rules);
  const hidden = [...ownKeys, "$schema"].filter((key) => !named.has(key));
  const schema: Schema = { shape: shapeOfRules(rules, hidden), check: (tree) => check(rules, tree, hidden) };
  return { schema, errors, warnings };
}

/** Reads one schema and the files that it refers to. */
class SchemaReader {
  readonly compiler = new Compiler();
  readonly #targets: Record<string, Rule> = {};
  readonly #unparsed = new Set<string>();
  readonly #layer: Layer;
  readonly #files: ConfigFiles;

  constructor(layer: Layer, files: ConfigFiles) {
    this.#layer = layer;
    this.#files = files;
  }

  async read(path: string): Promise<RuleSet> {
    const { compiler } = this;
    const file = await this.#file(path, LATEST);
    if (!file) throw brokenLink(path);
    // The list grows as files are read.
    for (const [index, reference] of compiler.references.entries()) {
      const target = await this.#follow(reference).catch((error) => {
        if (!(error instanceof ObsError)) throw error;
        compiler.errors.push(error.at(reference.node.origin));
      });
      if (!target) continue;
      reference.rule.$ref = String(index);
      this.#targets[index] = compiler.rule(target.node, target.context);
    }
    this.#refuseLoops();
    const root = compiler.rule(file.node, file.context);
    return { root, targets: this.#targets, nodes: compiler.nodes, wide: compiler.wide };
  }

  async #file(path: string, draft: Draft): Promise<Resource | undefined> {
    const { resources, errors } = this.compiler;
    const base = pathToFileURL(path).href;
    if (resources.has(base)) return resources.get(base);
    const format = formatOf(path);
    const bytes = format && this.#files.read(path, this.#layer);
    if (!format || !bytes) return undefined;
    const origin = { source: this.#files.nameOf(path), layer: this.#layer };
    const parsed = await parseDocument(bytes, format, origin);
    for (const error of parsed.errors) errors.push(error);
    if (parsed.errors.length > 0) this.#unparsed.add(path);
    const node = parsed.node && typeOf(parsed.node) !== "null" ? parsed.node : map(new Map(), origin);
    if (node !== parsed.node && parsed.errors.length === 0) {
      const details = { place: origin, hint: "Write the schema, or remove the file." };
      this.compiler.warnings.push(
        new ObsError("config_warning", "this schema is empty, so it checks nothing", details),
      );
    }
    const context = { file: path, base, draft };
    resources.set(base, { node, context });
    this.compiler.rule(node, context);
    return resources.get(base);
  }

  async #follow({ node, context }: Reference): Promise<Resource | undefined> {
    const { compiler } = this;
    const [address = "", fragment = ""] = node.text.split(/#(.*)/s);
    const named = URL.canParse(address, context.base) ? new URL(address, context.base).href : address;
    let resource = compiler.resources.get(address === "" ? context.base : named);
    if (!resource && /^(?:[a-z][a-z\d+.-]*:|\/\/)/i.test(address)) {
      const hint = "obs fetches no schema. Save a copy beside this file, and refer to it by its path.";
      compiler.fault(`$ref names ${address}, which is not a local file`, node, hint);
      return undefined;
    }
    resource ??= await this.#file(resolve(dirname(context.file), decoded(address)), context.draft);
    if (!resource) {
      const hint = "The path is relative to this file, and ends in .json, .yaml, .yml or .toml.";
      compiler.fault(`$ref names ${address}, and there is no such schema`, node, hint);
      return undefined;
    }
    const target = this.#within(resource, decoded(fragment));
    if (!target && !this.#unparsed.has(resource.context.file))
      compiler.fault(`$ref finds nothing at ${node.text}`, node);
    return target;
  }

  #within({ node, context }: Resource, fragment: string): Resource | undefined {
    if (fragment !== "" && !fragment.startsWith("/")) return this.compiler.resources.get(`${context.base}#${fragment}`);
    const path = fragment.split("/").map((segment) => segment.replaceAll("~1", "/").replaceAll("~0", "~"));
    const found = nodeAt(node, path.slice(1));
    return found && { node: found, context };
  }

  /** A rule that applies itself to the same value would never end. */
  #refuseLoops(): void {
    const { compiler } = this;
    const done = new Set<Rule>();
    const chain: Rule[] = [];
    const visit = (rule: Rule): void => {
      if (done.has(rule)) return;
      const loops = chain.includes(rule);
      if (loops || chain.length > LONGEST_CHAIN) {
        const last = compiler.references.find((reference) => reference.rule === chain.at(-1));
        const node = last?.node ?? compiler.nodes.get(rule);
        if (node) compiler.fault(loops ? "$ref leads back to itself" : "the chain of $ref is too long", node);
        return;
      }
      chain.push(rule);
      for (const next of siblingRules(rule, { targets: this.#targets })) visit(next);
      chain.pop();
      done.add(rule);
    };
    for (const rule of compiler.nodes.keys()) visit(rule);
  }
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
