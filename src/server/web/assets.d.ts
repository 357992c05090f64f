/** scripts/build-page.mjs writes assets.js from page/. */
export const ASSETS: Readonly<Record<"html" | "icon" | "script" | "style", string>>;
