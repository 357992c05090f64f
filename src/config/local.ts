import { sep } from "node:path";
import type { Variables } from "../platform/environment.ts";
import { ObsError } from "../platform/errors.ts";
import { brokenLink } from "../platform/files.ts";
import { Merge } from "./merge/merge.ts";
import { flagOverrides, libraryOverrides, type Override, variableOverrides } from "./merge/overrides.ts";
import type { Document } from "./merge/patch.ts";
import { erasuresByProfiles } from "./merge/profiles.ts";
import {
  type ConfigNode,
  childOf,
  childrenOf,
  type KeyPath,
  type MapNode,
  map,
  mapScalars,
  type Parent,
} from "./nodes.ts";
import { ConfigFiles, type Supervisor } from "./read/files.ts";
import {
  instanceStem,
  isSharedDefaults,
  knownEnvironments,
  layerSlots,
  type Slot,
  unknownEnvironment,
} from "./read/layers.ts";
import { EXTENSIONS, fileNamed } from "./read/project.ts";
import { defaultAgentId, Resolver } from "./resolve/resolver.ts";
import { Scope } from "./resolve/scope.ts";
import { findSchemas, type Schemas } from "./schema/find.ts";
import { DocumentLoader } from "./select/loader.ts";
import { misnamedFiles } from "./select/misnamed.ts";
import { select } from "./select/select.ts";
import { allShapes, type Shape } from "./shape.ts";
import type { OwnKeys } from "./validate/own-keys.ts";

export interface LoadOptions {
  readonly cwd: string;
  readonly root: string | undefined;
  /** A reload gives the parents that the first load found, since the stores and plugins are theirs. */
  readonly parents?: readonly Parent[] | undefined;
  readonly environment: string;
  readonly variables: Variables;
  readonly ownKeys: OwnKeys;
  /** Each is KEY=VALUE. */
  readonly sets?: readonly string[] | undefined;
  readonly overrides?: Readonly<Record<string, unknown>> | undefined;
  /** `false` is the OS user. The default is `agent.id`. */
  readonly agent?: string | false | undefined;
  /** The project is not trusted, and may read nothing outside its repository. */
  readonly confined?: boolean | undefined;
  /** No git is started, so `${git:}` has no answer. */
  readonly withoutGit?: boolean | undefined;
  readonly supervisor?: Supervisor | undefined;
}

/** Holds the six layers as this machine has them, which is all that the control keys need. */
export interface LocalConfig {
  readonly options: LoadOptions;
  /** Lists the projects that this one extends, nearest first. */
  readonly parents: readonly Parent[];
  readonly scope: Scope;
  readonly shape: Shape;
  readonly schemas: Schemas;
  /** Lists the layers' files, lowest first. */
  readonly documents: readonly Document[];
  readonly overrides: readonly Override[];
  readonly merge: Merge;
  readonly resolver: Resolver;
  readonly environments: readonly string[];
  /** These errors come from reading and merging. */
  readonly errors: readonly ObsError[];
  /** This is false if a file or a part of one could not be read, so that a key's absence proves nothing. */
  readonly whole: boolean;
}

export function filesFor({
  root,
  confined = false,
  supervisor,
}: Pick<LoadOptions, "root" | "confined" | "supervisor">): ConfigFiles {
  return new ConfigFiles(root, confined, supervisor);
}

export async function loadLocal(options: LoadOptions, files = filesFor(options)): Promise<LocalConfig> {
  const { cwd, root, environment, variables, ownKeys, withoutGit } = options;
  const overrides = [
    ...variableOverrides(variables),
    ...flagOverrides(options.sets ?? []),
    ...libraryOverrides(options.overrides ?? {}),
  ];
  const parents = files.readParents();
  if (options.parents && JSON.stringify(options.parents) !== JSON.stringify(parents)) {
    throw new ObsError("config_invalid", "the project extends other projects than when obs started", {
      hint: "Start obs again.",
    });
  }
  const scope = new Scope(
    { cwd, root, environment, variables, files, ownKeys, withoutGit },
    options.agent || undefined,
  );
  const loader = new DocumentLoader(scope);
  const documents: Document[] = [];
  const slots = layerSlots(root, environment, variables, parents);
  const ownFiles: string[] = [];
  for (const slot of slots) {
    const found = await readSlot(slot, loader.of(slot.parent));
    if (found) documents.push(found.document);
    if (found && slot.stem === instanceStem(environment)) ownFiles.push(found.file);
  }
  const schemas = await findSchemas(slots, files, ownKeys.names);
  const shape = allShapes([ownKeys.shape, ...schemas.usable.map((schema) => schema.shape)]) ?? ownKeys.shape;
  const merge = mergeDocuments(documents, overrides, scope, shape);
  merge.warnings.push(...misnamedFiles(slots, files), ...erasuresByProfiles(merge.tree));
  if (ownFiles.length > 0 && !options.confined && !withoutGit) {
    const { unignoredWarnings } = await import("./edit/ignore-rule.ts");
    merge.warnings.push(...unignoredWarnings(ownFiles, files, variables));
  }
  if (options.agent === undefined && childOf(merge.tree, "agent")) {
    const agent = defaultAgentId(new Resolver(merge.tree, scope, shape));
    // A condition has asked for the agent before the files had named one.
    if (agent !== undefined && scope.agentWasAskedFor) return loadLocal({ ...options, agent });
    scope.agent = agent;
  }
  const resolver = new Resolver(merge.tree, scope, shape);
  merge.warnings.push(...ownKeys.misspeltGuards(merge.tree, (key) => resolver.at([key])));
  const listed = childOf(merge.tree, "environments") && resolver.at(["environments"]);
  const names = [...(listed ? childrenOf(listed) : [])].flatMap(([, item]) =>
    item.kind === "scalar" ? item.text : [],
  );
  const environments = knownEnvironments(slots, files, names);
  const errors = [...loader.errors, ...merge.errors];
  const whole = loader.errors.length === 0;
  if (whole && !environments.includes(environment)) errors.unshift(unknownEnvironment(environment, environments));
  return {
    options,
    parents,
    scope,
    shape,
    schemas,
    documents,
    overrides,
    merge,
    resolver,
    environments,
    errors,
    whole,
  };
}

export function mergeDocuments(
  documents: readonly Document[],
  overrides: readonly Override[],
  scope: Scope,
  shape: Shape,
): Merge {
  const merge = new Merge(scope);
  for (const document of documents) merge.add(document);
  for (const override of overrides) merge.override(override, shape);
  return merge;
}

async function readSlot(slot: Slot, loader: DocumentLoader): Promise<{ file: string; document: Document } | undefined> {
  const { layer, folder, stem, parent } = slot;
  for (const extension of EXTENSIONS)
    loader.scope.surroundings.files.consulted.add(`${folder}${sep}${stem}${extension}`);
  try {
    const file = fileNamed(folder, stem, loader.scope.surroundings.files.namesIn(folder));
    // A project that includes this file by hand has already said where it goes.
    if (file && layer === "instance" && stem.includes(".") && loader.hasRead(file)) return undefined;
    const prepared = file && (await loader.file(file, layer));
    if (file && !prepared) throw brokenLink(file);
    if (!file || typeof prepared !== "object") return undefined;
    const document = await select(prepared, file, layer, loader);
    const isEnvironmentFile = layer === "environment" && !isSharedDefaults(slot);
    return { file, document: { ...document, parent, isEnvironmentFile } };
  } catch (error) {
    if (!(error instanceof ObsError)) throw error;
    loader.errors.push(error);
    return undefined;
  }
}

/** Restores the control keys as obs first read them, so that no source or reload can change one. */
export function withControlKeysOf(first: LocalConfig, tree: MapNode): MapNode {
  const entries = new Map(tree.entries);
  const { ownKeys } = first.options;
  // An agent's `run` reads the rest of the config as `run` does.
  const pinned = (leaf: ConfigNode, path: KeyPath): ConfigNode =>
    ownKeys.isWithinRun(path) ? leaf : (first.resolver.at(path) ?? leaf);
  for (const key of ownKeys.controlKeys) {
    const written = first.merge.tree.entries.get(key);
    if (!written) entries.delete(key);
    else entries.set(key, mapScalars(written, pinned, [key]));
  }
  return map(entries, tree.origin);
}
