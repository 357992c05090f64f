// Checks that imports in src/, or the folder given, point one way, and that only platform/ depends on Bun.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { tokenizer } from "acorn";

/** A folder may import itself and the rows below its own. */
const LAYERS = [["cli"], ["server"], ["app"], ["config", "secrets", "hooks", "run"], ["platform"]];
const ENTRY_POINTS = "the top of src";

// The transpiler drops imports of types, which must point the same way.
const STATIC_IMPORT = /^(?:import|export)\s[\w\s{},*$]*?\bfrom\s+"([^"]+)"/gm;
const TYPE_IMPORT = /\bimport\("(\.[^"]+)"\)/g;

const transpiler = new Bun.Transpiler({ loader: "ts", deadCodeElimination: false });

function layerOf(file: string): string {
  return file.includes(sep) ? file.slice(0, file.indexOf(sep)) : ENTRY_POINTS;
}

function depthOf(layer: string): number {
  return LAYERS.findIndex((row) => row.includes(layer));
}

function importsOf(source: string): Set<string> {
  const written = [...source.matchAll(STATIC_IMPORT), ...source.matchAll(TYPE_IMPORT)].map((match) => match[1] ?? "");
  return new Set([...transpiler.scanImports(source).map(({ path }) => path), ...written]);
}

function namesBun(source: string): boolean {
  const code = transpiler.transformSync(source);
  const tokens = [...tokenizer(code, { ecmaVersion: "latest", sourceType: "module" })];
  return tokens.some(({ type, start, end }) => type.label === "name" && code.slice(start, end) === "Bun");
}

function importProblem(file: string, specifier: string): string | undefined {
  const from = layerOf(file);
  if (/^bun(:|$)/.test(specifier) && from !== "platform") return "only platform may depend on Bun";
  if (!specifier.startsWith(".")) return undefined;
  const target = join(dirname(file), specifier);
  if (target === join("..", "package.json")) return undefined;
  const to = layerOf(target);
  if (to === "..") return "it is outside src";
  return to === from || depthOf(to) > depthOf(from) ? undefined : `${from} may not import ${to}`;
}

function problemsIn(file: string, source: string): string[] {
  const layer = layerOf(file);
  if (layer !== ENTRY_POINTS && depthOf(layer) < 0) return [`${file}: ${layer} is not a known layer`];
  const problems = [...importsOf(source)].flatMap((specifier) => {
    const problem = importProblem(file, specifier);
    return problem ? [`${file}: imports ${specifier}, but ${problem}`] : [];
  });
  if (layer !== "platform" && namesBun(source)) problems.push(`${file}: uses Bun, but only platform may depend on Bun`);
  return problems;
}

const folder = process.argv[2] ?? join(import.meta.dirname, "..", "src");
const files = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((file) => /(?<!\.d)\.ts$/.test(file));
const problems = files.sort().flatMap((file) => {
  return problemsIn(file, readFileSync(join(folder, file), "utf8").replace(/^#!.*/, ""));
});
for (const problem of problems) console.error(problem);
console.log(`checked the imports of ${files.length} files`);
process.exitCode = problems.length > 0 ? 1 : 0;
