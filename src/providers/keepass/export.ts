import { parse, type TNode } from "txml/txml";
import { ObsError } from "../../platform/errors.ts";

export interface Entry {
  readonly path: string;
  /** Holds the attributes under KeePass's names, such as `UserName`. */
  readonly attributes: ReadonlyMap<string, string>;
}

/** Describes a database, less its recycle bin and the entries' history. */
export interface Database {
  readonly entries: ReadonlyMap<string, readonly Entry[]>;
  readonly groups: ReadonlySet<string>;
  /** The keys are UUIDs in hex, as references write them. */
  readonly byUuid: ReadonlyMap<string, Entry>;
}

const REFERENCE = /\{REF:[^}]*\}/gi;
const REFERRED: Readonly<Record<string, string>> = { T: "Title", U: "UserName", P: "Password", A: "URL", N: "Notes" };
const DEEPEST_REFERENCE = 10;

/** Reads what `keepassxc-cli export` prints. Returns undefined for anything else. */
export function parseExport(xml: string): Database | undefined {
  const nodes = parse(xml, { keepWhitespace: true, decodeEntities: true, selfClosingTags: [] });
  const [file] = named(nodes, "KeePassFile");
  const top = child(child(file, "Root"), "Group");
  if (!top) return undefined;
  const bin = textOf(child(file, "Meta"), "RecycleBinUUID");
  const groups = new Set<string>();
  const entries: Entry[] = [];
  const byUuid = new Map<string, Entry>();
  const visit = (group: TNode, prefix: string): void => {
    for (const node of named(group.children, "Entry")) {
      const strings = named(node.children, "String");
      const attributes = new Map(strings.map((each) => [textOf(each, "Key"), textOf(each, "Value")]));
      const entry = { path: prefix + (attributes.get("Title") ?? ""), attributes };
      entries.push(entry);
      byUuid.set(Buffer.from(textOf(node, "UUID"), "base64").toString("hex"), entry);
    }
    for (const inner of named(group.children, "Group")) {
      if (textOf(inner, "UUID") === bin) continue;
      groups.add(prefix + textOf(inner, "Name"));
      visit(inner, `${prefix}${textOf(inner, "Name")}/`);
    }
  };
  visit(top, "");
  return { entries: Map.groupBy(entries, ({ path }) => path), groups, byUuid };
}

/** Fills in the references that a cloned entry has in place of its values. Other placeholders stay as they are. */
export function resolveReferences(text: string, database: Database, path: string, depth = 0): string {
  return text.replace(REFERENCE, (reference) => {
    const [, letter = "", uuid = ""] = /^\{REF:(\w)@I:(\w+)\}$/i.exec(reference) ?? [];
    const value = database.byUuid.get(uuid.toLowerCase())?.attributes.get(REFERRED[letter.toUpperCase()] ?? "");
    if (value !== undefined && depth < DEEPEST_REFERENCE) return resolveReferences(value, database, path, depth + 1);
    throw new ObsError("secret_value_invalid", `the entry ${path} has a {REF:} that obs cannot follow`, {
      hint: "Refer to an entry that exists, by its UUID, as in {REF:P@I:UUID}.",
    });
  });
}

function named(nodes: readonly (TNode | string)[], name: string): TNode[] {
  return nodes.filter((node): node is TNode => typeof node !== "string" && node.tagName === name);
}

function child(node: TNode | undefined, name: string): TNode | undefined {
  return node && named(node.children, name)[0];
}

function textOf(node: TNode | undefined, name: string): string {
  return child(node, name)?.children.join("") ?? "";
}
