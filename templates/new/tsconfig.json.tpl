{
  "compilerOptions": {
    "target": "es2022",
    "lib": ["es2023", "esnext.disposable", "esnext.decorators"],
    "module": "nodenext",
    "types": ["node"],
    "strict": true,
    "skipLibCheck": true,
    "noEmit": true
  },
  "include": ["src", "test"]
}
