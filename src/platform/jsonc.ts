// A bundler cannot follow the package's main entry, a UMD build. Unbundled, Deno and Node cannot follow its ES modules.
const MAIN_ENTRY = "jsonc-parser";

type Jsonc = typeof import("jsonc-parser");

export const jsonc: Jsonc = await import("jsonc-parser/lib/esm/main.js").catch(
  async () => (await import(MAIN_ENTRY)).default,
);
