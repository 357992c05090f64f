import { deepStrictEqual } from "node:assert";
import type { Contender } from "../benchmark.ts";
import { run, type Workbench } from "../workbench.ts";

interface Leaf {
  readonly value: string | number | boolean;
  readonly line: number;
}

/** A YAML file, and what a loader must make of it. */
export interface Keys {
  readonly yaml: string;
  readonly tree: Record<string, Record<string, Leaf["value"]>>;
  readonly leaves: Record<string, Leaf>;
}

function valueNumber(index: number): Leaf["value"] {
  return [`host-${index}.example.com`, index, index % 8 === 2, `The text of setting ${index}`][index % 4] ?? "";
}

export function generateKeys(count: number, perMap: number): Keys {
  const lines: string[] = [];
  const tree: Keys["tree"] = {};
  const leaves: Keys["leaves"] = {};
  for (let first = 0; first < count; first += perMap) {
    const name = `service_${first / perMap}`;
    const entries: Keys["tree"][string] = {};
    tree[name] = entries;
    lines.push(`${name}:`);
    for (let index = first; index < first + perMap; index++) {
      const [key, value] = [`setting_${index}`, valueNumber(index)];
      entries[key] = value;
      leaves[`${name}.${key}`] = { value, line: lines.push(`  ${key}: ${value}`) };
    }
  }
  return { yaml: `${lines.join("\n")}\n`, tree, leaves };
}

/** obs prints every key with its value and the line that set it. */
export function obsLoading(bench: Workbench, binary: string, { yaml, leaves }: Keys): Contender {
  const source = ".obsidian/config.yaml";
  const place = bench.place({ [source]: yaml });
  const command = [binary, "config", "show", "--provenance", "--json"];
  const expected = Object.entries(leaves).map(([key, leaf]) => [key, { ...leaf, layer: "project", source }]);
  return {
    place,
    command,
    verify: async () => deepStrictEqual(JSON.parse(await run(place, command)), Object.fromEntries(expected)),
  };
}
